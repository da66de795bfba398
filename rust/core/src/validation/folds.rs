//! Which rows a cross-validation holds out.

use crate::Result;
use crate::numeric::generator::permutation;

/// Leaving one out without a shortcut fits once for each row.
const MOST_SINGLE_FITS: usize = 5000;

/// Rows of the caller's table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fold {
    /// Those to predict from.
    pub training: Vec<usize>,
    /// Those to predict.
    pub test: Vec<usize>,
}

/// How to split the data.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Folds {
    /// Each row from all the others.
    #[default]
    LeaveOneOut,
    /// So many folds of nearly equal size, dealt at random. They are those of Python's `cv=` with that number.
    Shuffled(usize),
    /// These. Rows that were dropped for having no value are passed over.
    Given(Vec<Fold>),
}

impl Folds {
    /// The folds as rising positions in `rows`, which holds each observation's row among `row_count`.
    pub(crate) fn positions<'a>(
        &'a self,
        rows: &[usize],
        row_count: usize,
    ) -> Result<Box<dyn Iterator<Item = Fold> + 'a>> {
        let count = rows.len();
        let dealt = move |folds: usize, fold_of: Vec<usize>| {
            Box::new((0..folds).map(move |fold| {
                let (test, training) = (0..count).partition(|&position| fold_of[position] == fold);
                Fold { training, test }
            }))
        };
        Ok(match self {
            Self::LeaveOneOut => {
                ensure!(
                    (2..=MOST_SINGLE_FITS).contains(&count),
                    "leaving one out this way takes 2 to {MOST_SINGLE_FITS} rows, not {count}; use ten folds"
                );
                dealt(count, (0..count).collect())
            }
            &Self::Shuffled(folds) => {
                ensure!((2..=count).contains(&folds), "there must be from 2 to {count} folds, not {folds}");
                let (mut twister, mut fold_of) = (rand_mt::Mt::new(0), vec![0; count]);
                let sizes =
                    (0..folds).flat_map(|fold| std::iter::repeat_n(fold, (count - fold).div_ceil(folds)));
                let shuffled = permutation(count, || twister.next_u32());
                shuffled.into_iter().zip(sizes).for_each(|(position, fold)| fold_of[position] = fold);
                dealt(folds, fold_of)
            }
            Self::Given(folds) => {
                ensure!(
                    folds
                        .iter()
                        .flat_map(|fold| fold.training.iter().chain(&fold.test))
                        .all(|row| *row < row_count),
                    "the folds name rows that are not among the table's {row_count}"
                );
                let mut position_of = vec![None; row_count];
                rows.iter().enumerate().for_each(|(position, &row)| position_of[row] = Some(position));
                let own = move |rows: &[usize]| {
                    let mut positions: Vec<usize> = rows.iter().filter_map(|&row| position_of[row]).collect();
                    positions.sort_unstable();
                    positions
                };
                Box::new(
                    folds
                        .iter()
                        .map(move |fold| Fold { training: own(&fold.training), test: own(&fold.test) }),
                )
            }
        })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn shuffled_folds_are_those_of_scikit_learns_kfold_with_seed_zero() {
        let folds = super::Folds::Shuffled(3).positions(&[0; 8], 8).unwrap();
        assert_eq!(folds.map(|fold| fold.test).collect::<Vec<_>>(), [&[1, 2, 6][..], &[0, 3, 7], &[4, 5]]);
    }
}
