//! Runs work on the thread pool while Python's thread watches for Ctrl-C and shows progress.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use lsm_core::Progress;
use numpy::{IntoPyArray, PyArray};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::convert::to_python;

const WATCH_INTERVAL: Duration = Duration::from_millis(100);

/// The number of threads, 0 for all cores, and what to call with `(label, done, total)`.
type Settings = (usize, Option<Py<PyAny>>);

thread_local! {
    static SETTINGS: RefCell<Settings> = const { RefCell::new((0, None)) };
}

/// Pools by process and size. Locked only under the GIL, so a fork never copies it locked. A
/// child has none of its parent's threads, so it makes pools of its own and never drops the old.
static POOLS: Mutex<Vec<(u32, usize, Arc<ThreadPool>)>> = Mutex::new(Vec::new());

fn pool(_gil: Python, threads: usize) -> PyResult<Arc<ThreadPool>> {
    let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    let process = std::process::id();
    if let Some((.., pool)) = pools.iter().find(|pool| (pool.0, pool.1) == (process, threads)) {
        return Ok(Arc::clone(pool));
    }
    let builder = ThreadPoolBuilder::new().num_threads(threads).stack_size(8 << 20);
    let pool = Arc::new(builder.build().map_err(|error| PyRuntimeError::new_err(error.to_string()))?);
    pools.push((process, threads, Arc::clone(&pool)));
    Ok(pool)
}

/// Runs `work` without the GIL, under this thread's settings, and passes on its warnings. All that
/// may use rayon goes through here.
pub fn run<T: Send>(py: Python, work: impl FnOnce(&Progress) -> lsm_core::Result<T> + Send) -> PyResult<T> {
    let (mut work, mut outcome) = (Some(work), None);
    watch(py, &mut |progress| {
        outcome = work.take().and_then(|work| catch_unwind(AssertUnwindSafe(|| work(progress))).ok())
    })?;
    outcome
        .ok_or_else(|| PyRuntimeError::new_err("lsm met an internal fault; please report it"))?
        .map_err(to_python)
}

/// As [`run`], for a result that becomes a NumPy array.
pub fn array<T: IntoPyArray + Send>(
    py: Python<'_>,
    work: impl FnOnce(&Progress) -> lsm_core::Result<T> + Send,
) -> PyResult<Bound<'_, PyArray<T::Item, T::Dim>>> {
    Ok(run(py, work)?.into_pyarray(py))
}

fn watch(py: Python, work: &mut (dyn FnMut(&Progress) + Send)) -> PyResult<()> {
    let (threads, report) =
        SETTINGS.with_borrow(|(threads, report)| (*threads, report.as_ref().map(|f| f.clone_ref(py))));
    let (pool, progress) = (pool(py, threads)?, &Progress::default());
    let look_up = |py: Python| {
        py.check_signals()?;
        report.as_ref().map_or(Ok(()), |report| report.call1(py, progress.status()).map(drop))
    };
    py.detach(|| {
        pool.in_place_scope(|scope| {
            let (finished, wait) = mpsc::channel::<()>();
            scope.spawn(move |_| {
                work(progress);
                drop(finished);
            });
            while wait.recv_timeout(WATCH_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
                Python::attach(look_up).inspect_err(|_| progress.cancel())?;
            }
            PyResult::Ok(())
        })
    })?;
    for warning in progress.take_warnings() {
        py.import("lsm._runtime.errors")?.call_method1("warn", (warning,))?;
    }
    Ok(())
}

/// Sets this thread's settings, and returns those that they replace.
#[pyfunction]
fn swap_settings(threads: usize, report: Option<Py<PyAny>>) -> Settings {
    SETTINGS.replace((threads, report))
}

#[pyfunction]
fn instruction_set() -> &'static str {
    lsm_core::unstable::instruction_set()
}

#[pyfunction]
fn require_memory(bytes: f64, what: &str, cure: &str) -> PyResult<()> {
    lsm_core::unstable::require_memory(bytes, what, cure).map_err(to_python)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(swap_settings, module)?)?;
    module.add_function(wrap_pyfunction!(instruction_set, module)?)?;
    module.add_function(wrap_pyfunction!(require_memory, module)?)
}
