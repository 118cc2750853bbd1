//! What every command runs with: the seed, a progress bar and Ctrl-C.

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use chebgrad::{Monitor, Progress};
use indicatif::{ProgressBar, ProgressStyle};
use signal_hook::consts::SIGINT;
use signal_hook::{SigId, flag, low_level};

use crate::report::with_error;

const BAR_STEPS: u64 = 1000;
/// Runs shorter than this never show a bar.
const BAR_DELAY: Duration = Duration::from_millis(200);

pub struct Context {
    pub seed: u64,
    show_progress: bool,
    started: Instant,
    bar: OnceLock<ProgressBar>,
    interrupted: Arc<AtomicBool>,
    /// Whether Ctrl-C ends the process: before there is a result to keep, and the second time.
    fatal: Arc<AtomicBool>,
    handlers: [SigId; 3],
}

impl Context {
    pub fn new(seed: u64, quiet: bool) -> io::Result<Self> {
        let interrupted = Arc::new(AtomicBool::new(false));
        let fatal = Arc::new(AtomicBool::new(true));
        // They run in this order.
        let handlers = [
            flag::register_conditional_default(SIGINT, fatal.clone())?,
            flag::register(SIGINT, fatal.clone())?,
            flag::register(SIGINT, interrupted.clone())?,
        ];
        let show_progress = !quiet && io::stderr().is_terminal();
        Ok(Self {
            seed,
            show_progress,
            started: Instant::now(),
            bar: OnceLock::new(),
            interrupted,
            fatal,
            handlers,
        })
    }

    /// The monitor for a computation. From this call on, Ctrl-C asks it to stop and waits.
    pub fn monitor(&self) -> &dyn Monitor {
        self.fatal.store(self.interrupted(), SeqCst);
        self
    }

    pub fn interrupted(&self) -> bool {
        self.interrupted.load(SeqCst)
    }
}

impl Monitor for Context {
    fn progress(&self, progress: &Progress) {
        if !self.show_progress || self.started.elapsed() < BAR_DELAY {
            return;
        }
        let bar = self.bar.get_or_init(|| {
            let style =
                ProgressStyle::with_template("{spinner} {elapsed:>3} [{bar:24}] {wide_msg}")
                    .expect("the template is valid")
                    .progress_chars("=> ");
            let bar =
                ProgressBar::new(BAR_STEPS).with_style(style).with_elapsed(self.started.elapsed());
            bar.enable_steady_tick(Duration::from_millis(100));
            bar
        });
        bar.set_position((progress.fraction.unwrap_or(0.0) * BAR_STEPS as f64) as u64);
        bar.set_message(match progress.value {
            Some(value) => format!("{}: {}", progress.stage, with_error(value, progress.error)),
            None => progress.stage.to_string(),
        });
    }

    fn cancelled(&self) -> bool {
        self.interrupted()
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        if let Some(bar) = self.bar.get() {
            bar.finish_and_clear();
        }
        for handler in self.handlers {
            low_level::unregister(handler);
        }
    }
}
