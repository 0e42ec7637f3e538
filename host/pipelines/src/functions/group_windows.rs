//! The bounds of the older `GROUP BY TUMBLE(...)`. They stay markers until the plan's passes replace them.

use super::Table;
use super::kernel::marker;
use crate::types::{MOMENT, window_time};

pub const GROUP_WINDOWS: Table = &[(
    "TUMBLE_START TUMBLE_END TUMBLE_ROWTIME HOP_START HOP_END HOP_ROWTIME SESSION_START SESSION_END SESSION_ROWTIME",
    |call| {
        let call = call.takes("ta*")?;
        let returns = window_time(call.types[0].clone());
        Ok(marker(&call.name, if call.name.ends_with("ROWTIME") { returns } else { MOMENT }).call(call.args))
    },
)];
