//! The server's errors, and which of them may pass.

use std::fmt::Display;

use stepwell_sdk::{Failure, FailureKind};

const CODE_PREFIX: &str = "Mysql";
const PASSING: &[u16] = &[
    1021, 1030, 1037, 1038, 1041, 1114, 1135, // the disk or the memory is full
    1040, 1203, 1226, 1637, // too many connections or transactions
    1053, 1077, 1079, 1152, 1184, 1317, 1927, 3169, 4031, // a shutdown, or a session that was ended
    1020, 1205, 1206, 1213, 1412, 3058, 3572, // a lock's time-out, a deadlock, or a table that changed meanwhile
    1158, 1159, 1160, 1161, // the network
    1969, 3024, // a statement's time-out
    1047, 1180, 1290, 1836, 3100, 3101, // a node that is not ready or is read-only, as during a failover
];

/// The server's number for a failure that it has reported, such as 1062 for a duplicate key.
pub fn error_number(failure: &Failure) -> Option<u16> {
    failure.code.strip_prefix(CODE_PREFIX)?.parse().ok()
}

/// The failure for bytes that break the protocol.
pub fn unreadable(cause: impl Display) -> Failure {
    let message = format!("the server's answer is not MySQL's ({cause}); check `hostname` and `port`");
    Failure::permanent("UnreadableAnswer", message)
}

/// `body` is what follows an error packet's first byte.
pub(crate) fn reported(body: &[u8]) -> Failure {
    let Some((number, rest)) = body.split_first_chunk() else { return unreadable("an error is cut short") };
    let number = u16::from_le_bytes(*number);
    let after_sqlstate = rest.strip_prefix(b"#").and_then(|rest| rest.get(5..));
    let text = String::from_utf8_lossy(after_sqlstate.unwrap_or(rest));
    let kind = if PASSING.contains(&number) { FailureKind::Retryable } else { FailureKind::Permanent };
    Failure::new(kind, format!("{CODE_PREFIX}{number}"), format!("MySQL says: {text:.1000}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_deadlock_may_pass_and_a_duplicate_does_not() {
        let deadlock = reported(b"\xbd\x04#40001Deadlock found");
        assert_eq!((error_number(&deadlock), deadlock.kind), (Some(1213), FailureKind::Retryable));
        assert_eq!(deadlock.message, "MySQL says: Deadlock found");
        assert_eq!(reported(b"\x26\x04#23000Duplicate entry").kind, FailureKind::Permanent);
    }
}
