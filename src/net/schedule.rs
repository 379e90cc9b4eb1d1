//! Values that change at given times.

/// A step function of time, which may repeat.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Schedule {
    /// Each time with the value from then on. The times rise from 0, and stay below the period.
    steps: Vec<(f64, f64)>,
    period: Option<f64>,
    /// The least value and the greatest.
    range: (f64, f64),
}

/// What is wrong with a schedule, and the position of the step if one is to blame.
pub(crate) struct BadSchedule {
    pub step: Option<usize>,
    pub cause: String,
}

fn range_of(steps: &[(f64, f64)]) -> (f64, f64) {
    let widen = |(low, high): (f64, f64), step: &(f64, f64)| (low.min(step.1), high.max(step.1));
    steps.iter().fold((f64::INFINITY, f64::NEG_INFINITY), widen)
}

impl Schedule {
    /// With a period, the last value also holds until the first time.
    pub fn new(mut steps: Vec<(f64, f64)>, period: Option<f64>) -> Result<Self, BadSchedule> {
        let whole = |cause: String| Err(BadSchedule { step: None, cause });
        let Some(&(_, last_value)) = steps.last() else {
            return whole("a schedule needs a time and a value".into());
        };
        if let Some(period) = period.filter(|period| !(period.is_finite() && *period > 0.0)) {
            return whole(format!("the period of a schedule must be above 0, not {period}"));
        }
        for (step, &(time, value)) in steps.iter().enumerate() {
            let before = step.checked_sub(1).map(|before| steps[before].0);
            let cause = match (before, period) {
                _ if !(time.is_finite() && time >= 0.0) => {
                    format!("a time of a schedule must be 0 or more, not {time}")
                }
                _ if !value.is_finite() => format!("a value of a schedule cannot be {value}"),
                (Some(before), _) if time <= before => {
                    format!("the times of a schedule must rise, and {time} follows {before}")
                }
                (_, Some(period)) if time >= period => {
                    format!("the time {time} is not below the period, {period}")
                }
                (None, None) if time > 0.0 => {
                    format!("a schedule without a period must start at time 0, not {time}")
                }
                _ => continue,
            };
            return Err(BadSchedule { step: Some(step), cause });
        }
        if steps[0].0 > 0.0 {
            steps.insert(0, (0.0, last_value));
        }
        steps.dedup_by(|next, step| next.1 == step.1);
        Ok(Self { range: range_of(&steps), steps, period })
    }

    pub fn steps(&self) -> &[(f64, f64)] {
        &self.steps
    }

    pub fn period(&self) -> Option<f64> {
        self.period
    }

    /// Its value, if that never changes.
    pub fn constant(&self) -> Option<f64> {
        (self.steps.len() == 1).then(|| self.steps[0].1)
    }

    fn phase(&self, time: f64) -> f64 {
        self.period.map_or(time, |period| time % period)
    }

    fn position(&self, phase: f64) -> usize {
        self.steps.partition_point(|step| step.0 <= phase).saturating_sub(1)
    }

    pub fn at(&self, time: f64) -> f64 {
        if time.is_nan() { time } else { self.steps[self.position(self.phase(time))].1 }
    }

    /// The least value and the greatest from one time to another.
    pub fn range(&self, from: f64, to: f64) -> (f64, f64) {
        if self.period.is_some_and(|period| to - from >= period) {
            return self.range;
        }
        let (start, end) = (self.phase(from), self.phase(to));
        let (first, last) = (self.position(start), self.position(end));
        if start <= end {
            return range_of(&self.steps[first..=last]);
        }
        let (late, early) = (range_of(&self.steps[first..]), range_of(&self.steps[..=last]));
        (late.0.min(early.0), late.1.max(early.1))
    }
}

/// The values of a schedule by the number of changes that the net's schedules have made together.
#[derive(Debug, PartialEq)]
pub(crate) struct Lookup {
    /// Its position among those of its plan.
    pub number: u32,
    pub values: Vec<f64>,
    /// After the last value, it goes on from this position.
    pub repeats_from: usize,
    /// The greatest size of a value.
    pub largest: f64,
}

impl Lookup {
    #[inline]
    pub fn after(&self, changes: u64) -> f64 {
        let (changes, start) = (changes as usize, self.repeats_from);
        let repeated = || self.values[start + (changes - start) % (self.values.len() - start)];
        self.values.get(changes).copied().unwrap_or_else(repeated)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_has_just_the_values_of_its_times() {
        let steps = vec![(2.0, 5.0), (4.0, -1.0), (7.0, 3.0), (9.0, 0.0)];
        let schedule = Schedule::new(steps, Some(10.0)).ok().unwrap();
        assert_eq!([0.0, 2.0, 13.9, 14.0].map(|time| schedule.at(time)), [0.0, 5.0, 5.0, -1.0]);
        for from in 0..25 {
            for to in from..40 {
                let values = Vec::from_iter((from..=to).map(|x| (0.0, schedule.at(x.into()))));
                assert_eq!(schedule.range(from.into(), to.into()), range_of(&values));
            }
        }
    }
}
