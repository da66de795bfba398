//! What was measured at the points, and how two points' measurements differ.

use ndarray::{Array2, ArrayView1, ArrayView2, Axis};

use super::pairs::PairBatch;
use crate::Result;
use crate::numeric::simd::arch;

/// The measurements, with a row for each point. NaN marks a missing value in a table.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Values<'a> {
    /// One number at each point.
    Scalar(ArrayView1<'a, f64>),
    /// A column for each variable. These give simple and cross variograms.
    Variables(ArrayView2<'a, f64>),
    /// A curve, or replicates, in each row. These give the trace variogram: the squared difference of two
    /// rows is its weighted mean over the columns that both have.
    Curves {
        /// Points by arguments.
        values: ArrayView2<'a, f64>,
        /// The columns' quadrature weights, equal by default.
        weights: Option<ArrayView1<'a, f64>>,
    },
}

impl<'a> From<ArrayView1<'a, f64>> for Values<'a> {
    fn from(values: ArrayView1<'a, f64>) -> Self {
        Self::Scalar(values)
    }
}

impl<'a> From<&'a [f64]> for Values<'a> {
    fn from(values: &'a [f64]) -> Self {
        Self::Scalar(values.into())
    }
}

impl<'a> Values<'a> {
    /// Points by columns.
    pub(crate) fn table(&self) -> ArrayView2<'a, f64> {
        match *self {
            Self::Scalar(values) => values.insert_axis(Axis(1)),
            Self::Variables(values) | Self::Curves { values, .. } => values,
        }
    }

    /// The same values with a shorter lifetime, to which array views do not coerce by themselves.
    pub(crate) fn reborrow<'b>(self) -> Values<'b>
    where
        'a: 'b,
    {
        match self {
            Self::Scalar(values) => Values::Scalar(values.reborrow()),
            Self::Variables(values) => Values::Variables(values.reborrow()),
            Self::Curves { values, weights } => {
                Values::Curves { values: values.reborrow(), weights: weights.map(ArrayView1::reborrow) }
            }
        }
    }

    /// The side of the matrix that each lag class holds.
    pub(super) fn variables(&self) -> usize {
        if let Self::Variables(values) = self { values.ncols() } else { 1 }
    }

    fn weight(&self, column: usize) -> f64 {
        if let Self::Curves { weights: Some(weights), .. } = self { weights[column] } else { 1.0 }
    }

    pub(super) fn check(&self, points: usize) -> Result<()> {
        let table = self.table();
        ensure!(
            table.nrows() == points,
            "X has {points} rows but y has {}: give one row of values for each point",
            table.nrows()
        );
        ensure!(points >= 2, "a variogram needs at least 2 points, but X has {points}");
        ensure!(table.ncols() > 0, "y has no columns: give at least one");
        let may_be_missing = !matches!(self, Self::Scalar(_));
        ensure!(
            table.iter().all(|value| value.abs() < 1e140 || (may_be_missing && value.is_nan())),
            "y holds a value that is not finite or too large to square: drop its row or rescale y"
        );
        if let Self::Curves { weights: Some(weights), .. } = self {
            ensure!(
                weights.len() == table.ncols()
                    && weights.iter().all(|weight| weight.is_finite() && *weight >= 0.0)
                    && weights.sum() > 0.0,
                "quadrature needs a weight for each of the {} columns of y, none negative and not all zero",
                table.ncols()
            );
        }
        Ok(())
    }

    /// The variables' covariance matrix, or the curves' mean variance.
    pub(super) fn variance(&self) -> Array2<f64> {
        let table = self.table();
        let between = |a: usize, b: usize| covariance(table.column(a), table.column(b));
        if let Self::Variables(_) = self {
            return Array2::from_shape_fn([table.ncols(); 2], |(a, b)| between(a, b).unwrap_or(0.0));
        }
        let (sum, weight) = (0..table.ncols())
            .filter_map(|column| Some((between(column, column)?, self.weight(column))))
            .fold((0.0, 0.0), |(sum, total), (variance, weight)| (sum + weight * variance, total + weight));
        Array2::from_elem([1, 1], if weight > 0.0 { sum / weight } else { 0.0 })
    }
}

/// Over the rows that have both values, if at least two do.
fn covariance(a: ArrayView1<f64>, b: ArrayView1<f64>) -> Option<f64> {
    let (mut count, mut mean_a, mut mean_b, mut product) = (0.0, 0.0, 0.0, 0.0);
    for (a, b) in a.iter().zip(b).filter(|(a, b)| !a.is_nan() && !b.is_nan()) {
        count += 1.0;
        let step = a - mean_a;
        mean_a += step / count;
        mean_b += (b - mean_b) / count;
        product += step * (b - mean_b);
    }
    (count > 1.0).then(|| product / (count - 1.0))
}

/// Rows of a table are padded with missing values to a multiple of this.
const LANES: usize = 4;

/// The measurements in the order of a pair walk.
pub(super) struct Rows {
    width: usize,
    /// Zero at a missing value.
    values: Vec<f64>,
    /// The root of the column's weight, and zero at a missing value. Empty for scalars.
    presence: Vec<f64>,
}

impl Rows {
    pub(super) fn new(source: &Values, rows: &[usize]) -> Self {
        if let Values::Scalar(values) = source {
            return Self {
                width: 1,
                values: rows.iter().map(|&row| values[row]).collect(),
                presence: vec![],
            };
        }
        let table = source.table();
        let width = table.ncols().next_multiple_of(LANES);
        let (mut values, mut presence) = (vec![0.0; rows.len() * width], vec![0.0; rows.len() * width]);
        for (position, &row) in rows.iter().enumerate() {
            for (column, &value) in table.row(row).iter().enumerate().filter(|(_, value)| !value.is_nan()) {
                values[position * width + column] = value;
                presence[position * width + column] = source.weight(column).sqrt();
            }
        }
        Self { width, values, presence }
    }

    /// The values and their presence at one position of a table.
    #[inline(always)]
    pub(super) fn row(&self, position: usize) -> (&[f64], &[f64]) {
        let span = position * self.width..(position + 1) * self.width;
        (&self.values[span.clone()], &self.presence[span])
    }

    /// Lays a batch's scalars side by side. Tables are read in place.
    pub(super) fn gather(&self, batch: &PairBatch, gathered: &mut Vec<f64>) {
        gathered.clear();
        if self.presence.is_empty() {
            gathered.extend(batch.positions.iter().map(|&position| self.values[position]));
        }
    }

    /// The squared differences between the point at `position` and a batch's points from slot `first` on.
    /// Two curves with no argument in common give NaN.
    pub(super) fn squares(
        &self,
        position: usize,
        batch: &PairBatch,
        gathered: &[f64],
        first: usize,
        out: &mut [f64],
    ) {
        if self.presence.is_empty() {
            scalar_squares(self.values[position], &gathered[first..], out);
        } else {
            curve_squares(self, position, &batch.positions[first..], out);
        }
    }

    /// Whether [`Self::squares`] can give NaN.
    pub(super) fn has_gaps(&self) -> bool {
        !self.presence.is_empty()
    }
}

#[pulp::with_simd(scalar_squares = arch())]
#[inline(always)]
fn scalar_squares_with<S: pulp::Simd>(_simd: S, own: f64, others: &[f64], out: &mut [f64]) {
    for (square, other) in out.iter_mut().zip(others) {
        *square = (own - other) * (own - other);
    }
}

#[pulp::with_simd(curve_squares = arch())]
#[inline(always)]
fn curve_squares_with<S: pulp::Simd>(_simd: S, rows: &Rows, own: usize, others: &[usize], out: &mut [f64]) {
    let (a, has_a) = rows.row(own);
    let (a, has_a) = (a.as_chunks::<LANES>().0, has_a.as_chunks::<LANES>().0);
    for (square, &other) in out.iter_mut().zip(others) {
        let (b, has_b) = rows.row(other);
        let (b, has_b) = (b.as_chunks::<LANES>().0, has_b.as_chunks::<LANES>().0);
        let (mut sums, mut weights) = ([0.0; LANES], [0.0; LANES]);
        for ((a, has_a), (b, has_b)) in a.iter().zip(has_a).zip(b.iter().zip(has_b)) {
            for lane in 0..LANES {
                let (weight, step) = (has_a[lane] * has_b[lane], a[lane] - b[lane]);
                sums[lane] += weight * step * step;
                weights[lane] += weight;
            }
        }
        *square = sums.iter().sum::<f64>() / weights.iter().sum::<f64>();
    }
}
