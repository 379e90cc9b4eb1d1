//! `time` and `schedule(...)`.

use std::sync::Arc;

use super::{Leaf, Scope};
use crate::net::data::ScheduleColumns;
use crate::net::error::Problem;
use crate::net::expr::Expr;
use crate::net::formula::{Argument, Reference};
use crate::net::schedule::Schedule;

const USAGE: &str = r#"schedule(TIME: VALUE, ..., period = ...)` or `schedule("FILE.csv", "TIMES", "VALUES", period = ...)"#;

impl Scope<'_> {
    /// A net that gives the name `time` a meaning of its own keeps that.
    pub(super) fn is_time(&self, Reference { name, family, .. }: &Reference) -> bool {
        name == "time"
            && family.indices.is_empty()
            && !self.is_index_or_parameter(name)
            && self.model.sets.find_element(name).is_none()
    }

    pub(super) fn schedule<L: Leaf>(
        &mut self,
        at: usize,
        given: &[Argument],
    ) -> Result<Expr<L>, Problem> {
        L::allow_clock(at, "a schedule")?;
        let misuse = || Problem::at(at, format!("write `{USAGE}`"));
        let unnamed = given.iter().take_while(|x| !matches!(x, Argument::Named(..))).count();
        let (mut period, mut scale) = (None, None);
        for argument in &given[unnamed..] {
            let (slot, term) = match argument {
                Argument::Named(label, term) if label == "period" => (&mut period, term),
                Argument::Named(label, term) if label == "scale" => (&mut scale, term),
                _ => return Err(misuse()),
            };
            if slot.replace(self.number(term)?).is_some() {
                return Err(misuse());
            }
        }
        let scale = scale.unwrap_or(1.0);
        if !(scale > 0.0 && scale.is_finite()) {
            let cause = format!("the scale of a schedule's times must be above 0, not {scale}");
            return Err(Problem::at(at, cause));
        }
        let schedule = if let [.., Argument::Plain(values)] = &given[..unnamed] {
            let (source, times, [_]) = self.column(at, &given[..unnamed], USAGE)? else {
                return Err(misuse());
            };
            let values = values.bare_name().ok_or_else(misuse)?;
            let columns = ScheduleColumns { times, values, scale, period };
            source.schedule(columns).map_err(|cause| Problem::at(at, cause))?
        } else {
            let (mut steps, mut positions) = (Vec::new(), Vec::new());
            for argument in &given[..unnamed] {
                let Argument::Pair(time, value) = argument else { return Err(misuse()) };
                steps.push((scale * self.number(time)?, self.number(value)?));
                positions.push(time.at);
            }
            let schedule = Schedule::new(steps, period);
            Arc::new(
                schedule.map_err(|x| Problem::at(x.step.map_or(at, |x| positions[x]), x.cause))?,
            )
        };
        Ok(schedule.constant().map_or(Expr::Schedule(schedule), Expr::Number))
    }
}
