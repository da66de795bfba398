//! Rows that a fit found to be copies or wild values: what the user is told, and prediction without them.

use super::{Dataset, Predict};
use crate::fit::screening::Screening;
use crate::kriging::moving::Exclusion;
use crate::kriging::{Prediction, Targets};
use crate::{Progress, Result};

/// A warning names this many rows.
const MOST_NAMED: usize = 8;

/// The rows at these positions, with the first one's place and value.
fn named(data: &Dataset, positions: &[usize]) -> String {
    let mut positions = positions.to_vec();
    positions.sort_by_key(|&position| data.rows[position]);
    let rows: Vec<String> =
        positions.iter().take(MOST_NAMED).map(|&position| data.rows[position].to_string()).collect();
    let more = positions
        .len()
        .checked_sub(MOST_NAMED + 1)
        .map_or(String::new(), |more| format!(" and {} more", more + 1));
    let first = data.select(&positions[..1]);
    let short = |number: &f64| format!("{number:.6e}").parse::<f64>().unwrap_or(*number).to_string();
    let place: Vec<String> =
        first.degrees.clone().unwrap_or_else(|| first.points().coordinates()).iter().map(short).collect();
    let value = first
        .observations
        .values
        .as_slice()
        .filter(|values| values.len() == 1)
        .map_or(String::new(), |values| format!("{} ", short(&values[0])));
    let (plural, which) = if positions.len() > 1 { ("s", "the first is ") } else { ("", "") };
    format!("row{plural} {}{more} ({which}{value}at {})", rows.join(", "), place.join(", "))
}

/// Warns of what `screening` found in `data`, which `was_applied` to the fit or not.
pub(super) fn report(screening: &Screening, data: &Dataset, was_applied: bool, progress: &Progress) {
    if !screening.copies.is_empty() {
        progress.warn(format!(
            "copies of another row's place and value count only once: {}",
            named(data, &screening.copies)
        ));
    }
    if !screening.outliers.is_empty() {
        let cure = if was_applied {
            "Such values were left out; if they are real, use Lsm with JointLikelihood(keep_outliers=True)"
        } else {
            "Such values distort the whole fit; correct or drop them, or use the default Lsm, which leaves them out"
        };
        progress.warn(format!(
            "no neighbour confirms the extreme value in {}. {cure}",
            named(data, &screening.outliers)
        ));
    }
}

/// Where a dataset's left-out rows lie.
#[derive(Default)]
pub(super) struct LeftOut {
    /// Positions in the dataset.
    pub kept: Vec<usize>,
    others: Option<(Vec<usize>, Targets)>,
}

impl LeftOut {
    /// `rows` are those of the caller's table, in rising order.
    pub(super) fn new(data: &Dataset, rows: &[usize]) -> Self {
        let (others, kept): (Vec<usize>, _) =
            (0..data.len()).partition(|&at| rows.binary_search(&data.rows[at]).is_ok());
        Self { kept, others: (!others.is_empty()).then(|| (others.clone(), data.select(&others).targets())) }
    }

    /// As [`Predict::held_out`], with the rows counted in the whole dataset.
    pub(super) fn held_out(
        &self,
        field: &dyn Predict,
        rows: &[usize],
        excluded: Exclusion,
        progress: &Progress,
    ) -> Result<Prediction> {
        let Some((others, targets)) = &self.others else { return field.held_out(rows, excluded, progress) };
        let (absent, present): (Vec<usize>, Vec<usize>) =
            (0..rows.len()).partition(|&at| others.binary_search(&rows[at]).is_ok());
        let among = |list: &[usize], chosen: &[usize]| -> Vec<usize> {
            chosen.iter().map(|&at| list.partition_point(|row| *row < rows[at])).collect()
        };
        let of_kept = field.held_out(
            &among(&self.kept, &present),
            &|at, row| excluded(present[at], self.kept[row]),
            progress,
        )?;
        let of_others = field.predict(&targets.select(&among(others, &absent)), progress)?;
        Ok(merged([(&present, of_kept), (&absent, of_others)]))
    }

    /// Each of the dataset's rows from the others, by a `field` that has only those kept.
    pub(super) fn leave_one_out(&self, field: &dyn Predict, progress: &Progress) -> Result<Prediction> {
        let of_kept = field.leave_one_out(progress)?;
        let Some((others, targets)) = &self.others else { return Ok(of_kept) };
        Ok(merged([(&self.kept, of_kept), (others, field.predict(targets, &progress.quiet())?)]))
    }
}

/// From two parts, each with its rows.
fn merged(parts: [(&[usize], Prediction); 2]) -> Prediction {
    let mut all = Prediction::filled(parts[0].0.len() + parts[1].0.len(), parts[0].1.mean.ncols(), 0.0);
    for (rows, part) in parts {
        for (whole, part) in [
            (&mut all.mean, part.mean),
            (&mut all.variance, part.variance),
            (&mut all.noise, part.noise),
            (&mut all.multiplier, part.multiplier),
        ] {
            rows.iter().zip(part.rows()).for_each(|(&row, found)| whole.row_mut(row).assign(&found));
        }
    }
    all
}
