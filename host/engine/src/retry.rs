//! Whether, and when, a failed try is made again.

use std::time::Duration;

use stepwell_contract::{Failure, FailureKind};

/// For a retryable failure of a step that sets no `retryCount`.
const DEFAULT_RETRIES: u32 = 3;
const FIRST_BACK_OFF: Duration = Duration::from_millis(200);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(30);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(300);

/// The code of a try whose `successConditions` do not hold yet.
pub(crate) const CONDITIONS_NOT_MET: &str = "ConditionsNotMet";

/// `failed_tries` counts the one that has just failed.
pub(crate) fn delay(
    failure: &Failure,
    failed_tries: u32,
    retry_count: Option<u32>,
    sleep_time: Option<Duration>,
) -> Option<Duration> {
    let retries = match failure.kind {
        _ if failure.code == CONDITIONS_NOT_MET => retry_count.unwrap_or(0),
        FailureKind::Retryable => retry_count.unwrap_or(DEFAULT_RETRIES),
        _ => 0,
    };
    // Jitter keeps runs that failed together from all coming back together.
    let back_off = || {
        FIRST_BACK_OFF
            .saturating_mul(2u32.saturating_pow(failed_tries - 1))
            .min(LONGEST_BACK_OFF)
            .mul_f64(1.0 + fastrand::f64() / 4.0)
    };
    let asked = failure.retry_after.unwrap_or_default().min(LONGEST_RETRY_AFTER);
    (failed_tries <= retries).then(|| sleep_time.unwrap_or_else(back_off).max(asked))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(failure: &Failure, failed_tries: u32, retry_count: Option<u32>, sleep_time: Option<u64>) -> Option<f64> {
        delay(failure, failed_tries, retry_count, sleep_time.map(Duration::from_secs)).map(|delay| delay.as_secs_f64())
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
    fn only_a_retryable_failure_has_retries_by_default() {
        assert_eq!(seconds(&Failure::retryable("Http503", ""), 3, None, Some(1)), Some(1.0));
        assert_eq!(seconds(&Failure::retryable("Http503", ""), 4, None, Some(1)), None);
        assert_eq!(seconds(&Failure::permanent(CONDITIONS_NOT_MET, ""), 1, None, Some(1)), None);
        assert_eq!(seconds(&Failure::permanent("Http400", ""), 1, Some(5), Some(1)), None);
    }
}
