//! Which rows a cross-validation holds out.

use crate::Result;
use crate::numeric::generator::Generator;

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
    /// So many folds of nearly equal size, dealt at random, and always in the same way.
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
                let (test, training) = (0..count).partition(|&position| fold_of[position] % folds == fold);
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
                dealt(folds, Generator::new(0).permutation(count))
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
