use super::*;
use crate::fit::layout::{ModelGradient, Reference, Resolution, Role, Variances};
use crate::model::{Family, Parameter, ScaleSpec, StructureSpec};

fn lags(dimension: usize) -> Vec<Point> {
    let coordinate = |j: u32, axis: usize| 30.0 * (f64::from(j) * [0.7, 1.9, 3.1][axis]).sin();
    (1..60).map(|j| [0, 1, 2].map(|axis| if axis < dimension { coordinate(j, axis) } else { 0.0 })).collect()
}

fn nested() -> ModelSpec {
    let isotropic =
        StructureSpec { scales: ScaleSpec::Isotropic(Parameter::FREE), ..StructureSpec::new(Family::Cubic) };
    ModelSpec::new(
        vec![StructureSpec::new(Family::Matern), isotropic, StructureSpec::new(Family::Power)],
        Parameter::FREE,
    )
}

fn differences(point: &[f64], mut cost: impl FnMut(&[f64]) -> f64) -> Vec<f64> {
    let mut shifted = |i: usize, step: f64| {
        let mut moved = point.to_vec();
        moved[i] += step;
        cost(&moved)
    };
    (0..point.len()).map(|i| (shifted(i, 1e-5) - shifted(i, -1e-5)) / 2e-5).collect()
}

fn assert_close(found: &[f64], expected: &[f64]) {
    let size = expected.iter().fold(0.0, |size, value| value.abs().max(size));
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-6 * size), "{found:?} {expected:?}");
}

#[test]
fn gradients_match_finite_differences() {
    let tied = Resolution { scales: [0, 0, 2], angles: [None, Some(10.0), None] };
    let cases = [
        (1, Resolution::FULL),
        (2, Resolution::FULL),
        (3, Resolution::FULL),
        (3, tied),
        (2, Resolution::ISOTROPIC),
    ];
    for (dimension, resolution) in cases {
        for (variances, relative) in [(Variances::Linear, false), (Variances::Logarithmic, true)] {
            let reference = Reference { resolution, variances, ..Reference::new(dimension, 20.0, 5.0) };
            let (layout, lags) = (Layout::new(&nested(), &reference).unwrap(), lags(dimension));
            let gamma: Vec<f64> = lags.iter().map(|lag| 1.0 + 0.1 * lag[0].abs()).collect();
            let mut cost = VariogramCost::new(&nested()).relative(relative);
            cost.load(&lags, &gamma, &gamma);
            let (point, mut gradient) = (layout.starts().nth(3).unwrap(), vec![0.0; layout.len()]);
            cost.expand(&layout, &layout.decode(&point), &mut gradient, &mut []);
            assert_close(&gradient, &differences(&point, |point| cost.cost(&layout.model(point))));
            assert_close(&layout.encode(&layout.decode(&point)), &point);
        }
    }
}

#[test]
fn the_chain_rule_matches_finite_differences() {
    let layout = Layout::new(&nested(), &Reference::new(3, 20.0, 5.0)).unwrap();
    let (point, lag) = (layout.starts().nth(2).unwrap(), [3.0, -2.0, 4.0]);
    let model = layout.decode(&point);
    let mut by_model = ModelGradient { nugget: 1.0, ..ModelGradient::zeros(3) };
    for (slopes, part) in by_model.structures.iter_mut().zip(&model.structures) {
        let h = part.anisotropy.distance(&lag);
        let by_square = -part.sill * part.family.slope(h, part.shape) / (2.0 * h);
        slopes.sill = 1.0 - part.correlation(&lag);
        slopes.shape = -part.sill * part.family.shape_slope(h, part.shape);
        slopes.metric = Symmetric(Symmetric::ENTRIES.map(|(i, j)| by_square * lag[i] * lag[j]));
    }
    let mut gradient = vec![0.0; layout.len()];
    layout.chain(&model, &by_model, &mut gradient);
    assert_close(&gradient, &differences(&point, |point| layout.model(point).variogram(&lag)));
}

#[test]
fn both_solvers_recover_a_model_and_stop_on_a_users_bound() {
    let capped = Parameter::Free { start: None, low: None, high: Some(7.0) };
    let free = ModelSpec::from(Family::Exponential);
    let bounded = ModelSpec::new(
        vec![StructureSpec { scales: ScaleSpec::Isotropic(capped), ..free.structures[0].clone() }],
        free.nugget,
    );
    let reference = Reference::new(2, 15.0, 3.0);
    let layout = Layout::new(&free, &reference).unwrap();
    let truth = layout.starts().nth(1).unwrap();
    let (lags, model) = (lags(2), layout.model(&truth));
    let gamma: Vec<f64> = lags.iter().map(|lag| model.variogram(lag)).collect();
    let mut cost = VariogramCost::new(&free);
    cost.load(&lags, &gamma, &vec![1.0; lags.len()]);
    let settings = Settings { cost_floor: 0.0, gradient_tolerance: 1e-13, ..Settings::default() };
    for solve in [VariogramCost::minimize, VariogramCost::least_squares] {
        let found = solve(&mut cost, &layout, layout.start(), &settings).unwrap();
        assert_close(&layout.encode(&layout.model(&found.point)), &layout.encode(&model));
        let layout = Layout::new(&bounded, &reference).unwrap();
        let found = solve(&mut cost, &layout, layout.start(), &settings).unwrap();
        assert!(layout.on_bounds(&found.point).contains(&(Role::Scale(0, [true; 3]), true)));
    }
}
