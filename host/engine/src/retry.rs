//! Whether, and when, a failed try is made again.

use std::time::Duration;

use stepwell_config::{Retry, Step};
use stepwell_contract::{Failure, FailureKind};

use crate::gates::pause_under;

/// For a retryable failure of a step that sets neither `retryCount` nor `retry`.
const DEFAULT_RETRIES: u32 = 3;
const BACK_OFF: Retry =
    Retry { longest: Duration::ZERO, first_delay: Duration::from_millis(200), max_delay: Duration::from_secs(30) };
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(300);
/// How long such a step goes on through 429s, if it has a `rateLimit`.
const LONGEST_THROTTLED: Duration = Duration::from_secs(15 * 60);

/// The code of a try whose `successConditions` do not hold yet.
pub(crate) const CONDITIONS_NOT_MET: &str = "ConditionsNotMet";

/// The operator's say in how long steps are tried again.
#[derive(Clone, Copy, Debug, Default)]
pub struct RetryLimits {
    /// For a step that sets neither `retryCount` nor `retry`.
    pub usual: Option<Duration>,
    /// For any step. It is for runs that someone sits and waits for.
    pub longest: Option<Duration>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Policy {
    pub retry: Option<Retry>,
    count: Option<u32>,
    sleep_time: Option<Duration>,
    /// The pause after a 429, and for how long those do not count as failed tries.
    throttling: Option<(Duration, Duration)>,
}

impl Policy {
    pub fn of(step: &Step, limits: RetryLimits) -> Self {
        let capped = |longest: Duration| longest.min(limits.longest.unwrap_or(Duration::MAX));
        let retry = step.retry.or(limits.usual.filter(|_| step.retry_count.is_none()).map(Retry::lasting));
        let rate_limit = step.rate_limit.as_ref().filter(|_| retry.is_none() && step.retry_count.is_none());
        Self {
            retry: retry.map(|retry| Retry { longest: capped(retry.longest), ..retry }),
            count: step.retry_count,
            sleep_time: step.sleep_time,
            throttling: rate_limit.map(|limit| (pause_under(limit.window), capped(LONGEST_THROTTLED))),
        }
    }

    /// The pause after a 429 that is to be waited out, and not counted.
    pub fn throttled_delay(&self, failure: &Failure, failing_for: Duration) -> Option<Duration> {
        let (usual, longest) = self.throttling.filter(|_| failure.kind == FailureKind::Retryable)?;
        (failing_for < longest)
            .then(|| failure.retry_after.unwrap_or(usual).clamp(BACK_OFF.first_delay, longest.max(usual)))
    }

    /// `failed_tries` counts the one that has just failed. `jitter`, from 0 to 1, keeps runs that failed together from
    /// all coming back together.
    pub fn delay(&self, failure: &Failure, failed_tries: u32, failing_for: Duration, jitter: f64) -> Option<Duration> {
        let back_off = |retry: &Retry| retry.delay(failed_tries).mul_f64(1.0 + jitter / 4.0);
        let asked = failure.retry_after.unwrap_or_default();
        let retries = match (failure.kind, &self.retry) {
            _ if failure.code == CONDITIONS_NOT_MET => self.count.unwrap_or(0),
            (FailureKind::Retryable, Some(retry)) => {
                let left = retry.longest.saturating_sub(failing_for);
                let delay = self.sleep_time.unwrap_or_else(|| back_off(retry).min(retry.max_delay));
                let goes_on = self.count.is_none_or(|count| failed_tries <= count) && asked < left;
                return goes_on.then(|| delay.max(asked).min(left));
            }
            (FailureKind::Retryable, None) => self.count.unwrap_or(DEFAULT_RETRIES),
            _ => 0,
        };
        let delay = self.sleep_time.unwrap_or_else(|| back_off(&BACK_OFF));
        (failed_tries <= retries).then(|| delay.max(asked.min(LONGEST_RETRY_AFTER)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(failure: &Failure, failed_tries: u32, retry_count: Option<u32>, sleep_time: Option<u64>) -> Option<f64> {
        let policy =
            Policy { count: retry_count, sleep_time: sleep_time.map(Duration::from_secs), ..Policy::default() };
        policy.delay(failure, failed_tries, Duration::ZERO, fastrand::f64()).map(|delay| delay.as_secs_f64())
    }

    #[test]
    fn the_back_off_doubles_up_to_its_ceiling() {
        let failure = Failure::retryable("Http503", "");
        for (failed_tries, least) in [(1, 0.2), (2, 0.4), (5, 3.2), (9, 30.0), (10_000, 30.0)] {
            let found = seconds(&failure, failed_tries, Some(10_000), None).unwrap();
            assert!((least..=least * 1.25).contains(&found), "{found} after {failed_tries} tries");
        }
    }

    #[test]
    fn retry_after_lengthens_a_wait_but_only_so_far() {
        let asking =
            |seconds| Failure { retry_after: Some(Duration::from_secs(seconds)), ..Failure::retryable("Http429", "") };
        assert_eq!(seconds(&asking(7), 1, None, Some(2)), Some(7.0));
        assert_eq!(seconds(&asking(1), 1, None, Some(2)), Some(2.0));
        assert_eq!(seconds(&asking(86_400), 1, None, Some(2)), Some(300.0));
    }

    #[test]
    fn retry_makes_its_last_try_when_its_time_is_up() {
        let policy = Policy { retry: Some(Retry::lasting(Duration::from_secs(600))), ..Policy::default() };
        let after = |failure: &Failure, failed_tries, seconds| {
            policy.delay(failure, failed_tries, Duration::from_secs(seconds), 0.0).map(|delay| delay.as_secs())
        };
        let failure = Failure::retryable("Http503", "");
        let delays =
            [(1, 0), (3, 3), (5000, 300), (5000, 590), (5000, 600)].map(|(tries, at)| after(&failure, tries, at));
        assert_eq!(delays, [Some(1), Some(4), Some(60), Some(10), None]);
        let asking = Failure { retry_after: Some(Duration::from_secs(400)), ..failure };
        assert_eq!([0, 300].map(|at| after(&asking, 1, at)), [Some(400), None]);
        assert_eq!(after(&Failure::permanent("Http400", ""), 1, 0), None);
    }

    #[test]
    fn only_a_retryable_failure_has_retries_by_default() {
        assert_eq!(seconds(&Failure::retryable("Http503", ""), 3, None, Some(1)), Some(1.0));
        assert_eq!(seconds(&Failure::retryable("Http503", ""), 4, None, Some(1)), None);
        assert_eq!(seconds(&Failure::permanent(CONDITIONS_NOT_MET, ""), 1, None, Some(1)), None);
        assert_eq!(seconds(&Failure::permanent("Http400", ""), 1, Some(5), Some(1)), None);
    }
}
