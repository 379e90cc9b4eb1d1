//! The greatest value that a watched expression has held for some time.

use crate::plan::clock::LongTick;

/// A part of a run that has a peak of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Span {
    /// From the end of the warm-up.
    Run,
    /// From the last time of a grid of windows.
    Window,
}

/// A value, and the time from which it was held.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Peak {
    pub value: f64,
    pub time: LongTick,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct PeakObserver {
    present: Peak,
    /// By span: its start, and its peak before the present value.
    spans: [(LongTick, Option<Peak>); 2],
}

impl PeakObserver {
    pub fn new(value: f64) -> Self {
        Self { present: Peak { value, time: 0 }, ..Self::default() }
    }

    /// An undefined value that has lasted makes the peak undefined.
    #[inline]
    pub fn read(&self, span: Span, now: LongTick) -> Option<Peak> {
        let ((start, best), Peak { value, time }) = (self.spans[span as usize], self.present);
        let is_higher = best.is_none_or(|best| value > best.value || value.is_nan());
        let time = time.max(start);
        if is_higher && now > time { Some(Peak { value, time }) } else { best }
    }

    #[inline]
    pub fn see(&mut self, value: f64, now: LongTick) {
        for span in [Span::Run, Span::Window] {
            self.spans[span as usize].1 = self.read(span, now);
        }
        self.present = Peak { value, time: now };
    }

    /// A span starts anew, and so does the window.
    pub fn start(&mut self, span: Span, now: LongTick) {
        self.spans[span as usize..].fill((now, None));
    }
}
