//! Anchors: the places where local parameters are fitted.

use std::collections::BTreeSet;

use super::pairs::Extent;
use crate::Result;
use crate::geometry::{EARTH_RADIUS, Geometry, Matrix3, Points, dot, tangent_frame, transform};

/// Most tiles along an axis.
const MAX_TILES: usize = 10_000;

/// The centres of the tiles that hold a point, when the points' bounding box is cut into `tiles` along each axis.
///
/// On the sphere the box is in longitude and latitude about the data's own centre, so neither the date line nor a
/// pole matters, and a band of latitude has fewer tiles where it is shorter.
pub fn find_anchors(points: &Points, tiles: usize) -> Result<Points> {
    ensure!((1..=MAX_TILES).contains(&tiles), "tiles must be from 1 to {MAX_TILES}, not {tiles}");
    ensure!(!points.is_empty(), "X has no rows: anchors need at least one point");
    if points.geometry() == Geometry::Sphere {
        return Ok(points.like(anchors_on_sphere(points, tiles)));
    }
    let extent = Extent::of(points.iter().copied());
    let axes = [0, 1, 2].map(|axis| Tiling::new(&extent, axis, tiles, points.rounding()));
    let held: BTreeSet<_> =
        points.iter().map(|place| [2, 1, 0].map(|axis| axes[axis].tile(place[axis]))).collect();
    let centre = |tile: [usize; 3]| [0, 1, 2].map(|axis| axes[axis].centre(tile[2 - axis]));
    Ok(points.like(held.into_iter().map(centre).collect()))
}

fn anchors_on_sphere(points: &Points, tiles: usize) -> Vec<[f64; 3]> {
    let frame = central_frame(points);
    let angles = |place: &[f64; 3]| {
        let [east, north, up] = transform(&frame, place);
        [east.atan2(up), north.atan2(east.hypot(up)), 0.0]
    };
    let angles: Vec<_> = points.iter().map(angles).collect();
    let (extent, slack) = (Extent::of(angles.iter().copied()), 4.0 * points.rounding() / EARTH_RADIUS);
    let bands = Tiling::new(&extent, 1, tiles, slack);
    let band = |band: usize| {
        let count = (tiles as f64 * bands.centre(band).cos()).round().max(1.0);
        Tiling::new(&extent, 0, count as usize, slack)
    };
    let tile = |angles: &[f64; 3]| (bands.tile(angles[1]), band(bands.tile(angles[1])).tile(angles[0]));
    let centre = |(row, column): (usize, usize)| {
        let ((sin_lat, cos_lat), (sin_lon, cos_lon)) =
            (bands.centre(row).sin_cos(), band(row).centre(column).sin_cos());
        let local = [cos_lat * sin_lon, sin_lat, cos_lat * cos_lon];
        [0, 1, 2].map(|axis| EARTH_RADIUS * dot(&frame.map(|row| row[axis]), &local))
    };
    angles.iter().map(tile).collect::<BTreeSet<_>>().into_iter().map(centre).collect()
}

/// The diagonal of the points' bounding box. On the sphere the box lies along east, north and up at their centre.
pub(crate) fn data_diagonal(points: &Points) -> Result<f64> {
    let frame = (points.geometry() == Geometry::Sphere).then(|| central_frame(points));
    let sides =
        Extent::of(points.iter().map(|place| frame.map_or(*place, |frame| transform(&frame, place)))).sides();
    let diagonal = dot(&sides, &sides).sqrt();
    ensure!(
        diagonal > points.rounding(),
        "all the points of X are at one place: a variogram needs two or more sites"
    );
    Ok(diagonal)
}

/// One axis cut into equal tiles. A point on an edge is in the upper tile, or in the last.
struct Tiling {
    low: f64,
    width: f64,
    count: usize,
    slack: f64,
}

impl Tiling {
    fn new(extent: &Extent, axis: usize, tiles: usize, slack: f64) -> Self {
        let side = extent.sides()[axis];
        let count = if side > slack { tiles } else { 1 };
        Self { low: extent.low[axis], width: side / count as f64, count, slack }
    }

    fn tile(&self, x: f64) -> usize {
        (((x - self.low + self.slack) / self.width) as usize).min(self.count - 1)
    }

    fn centre(&self, tile: usize) -> f64 {
        self.low + (tile as f64 + 0.5) * self.width
    }
}

/// East, north and up under the points' centre of mass. What is only rounding counts as zero: a grid around a
/// pole has no longitude of its own, and one around the globe has no centre at all.
fn central_frame(points: &Points) -> Matrix3 {
    let mean = |axis: usize| points.iter().map(|place| place[axis]).sum::<f64>() / points.len() as f64;
    let centre = [0, 1, 2].map(mean).map(|x| if x.abs() > 1e-6 { x } else { 0.0 });
    tangent_frame(if centre == [0.0; 3] { &[1.0, 0.0, 0.0] } else { &centre })
}
