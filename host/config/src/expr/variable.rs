//! The value of one `${}`.

use std::borrow::Cow;

use serde_json::Value;
use stepwell_contract::{Failure, Result};

use super::{Scope, Variable};

impl Variable {
    /// The value, converted by its suffix. Null counts as absent.
    pub fn resolve<'a>(&self, scope: Scope<'a>) -> Result<Option<Cow<'a, Value>>> {
        let Some(value) = scope.value(&self.path)?.filter(|value| !value.is_null()) else { return Ok(None) };
        match self.as_type.map(|as_type| as_type.coerce(&value, &self.path.text)) {
            Some(Ok(converted)) => Ok(Some(Cow::Owned(converted))),
            Some(Err(_)) if scope.is_dry_run && self.path.root() == "$temp" => Ok(Some(value)),
            Some(Err(failure)) => Err(failure),
            None => Ok(Some(value)),
        }
    }

    pub fn require<'a>(&self, scope: Scope<'a>) -> Result<Cow<'a, Value>> {
        self.resolve(scope)?.ok_or_else(|| {
            let hint = scope.why_absent(&self.path);
            Failure::permanent("UnresolvedVariable", format!("`${{{}}}` has no value: {hint}", self.path.text))
        })
    }
}
