//! A sparse table as a result.

/// A matrix in compressed sparse row form, as SciPy and faer read it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SparseRows {
    /// Row `i` has the entries from `starts[i]` up to `starts[i + 1]`.
    pub starts: Vec<usize>,
    /// Each entry's column. They rise within a row.
    pub columns: Vec<usize>,
    /// Each entry's value.
    pub values: Vec<f64>,
    /// The number of columns.
    pub width: usize,
}

/// One row's columns and values, in any order.
pub(crate) type SparseRow = Vec<(usize, f64)>;

impl SparseRows {
    /// About the most memory that an entry takes, between its row, this table and a caller's copy.
    pub(crate) const BYTES_PER_ENTRY: f64 = 48.0;

    /// Leaves out the zeros.
    pub(crate) fn new(rows: Vec<SparseRow>, width: usize) -> Self {
        let mut table = Self { starts: vec![0], columns: Vec::new(), values: Vec::new(), width };
        for mut row in rows {
            row.retain(|entry| entry.1 != 0.0);
            row.sort_unstable_by_key(|entry| entry.0);
            table.columns.extend(row.iter().map(|entry| entry.0));
            table.values.extend(row.iter().map(|entry| entry.1));
            table.starts.push(table.values.len());
        }
        table
    }

    /// One row's columns, each with its value.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        (self.starts[row]..self.starts[row + 1]).map(|entry| (self.columns[entry], self.values[entry]))
    }
}
