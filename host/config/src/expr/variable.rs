//! The value of one `${}`.

use std::borrow::Cow;

use serde_json::Value;
use stepwell_contract::{Failure, Result};

use super::syntax::{Fallback, Pipeline, Stage};
use super::{Path, Scope, ValueType, Variable, holds_stand_in};

type Found<'a> = Option<Cow<'a, Value>>;

impl Variable {
    /// The value, after its suffix and its functions. Null counts as absent, unless `default(null)` gives it.
    pub fn resolve<'a>(&self, scope: Scope<'a>) -> Result<Found<'a>> {
        if let Some((whole, as_type)) = self.as_one_name()
            && let Some(value) = read(whole, scope)?
        {
            return convert(value, as_type, whole, scope).map(Some);
        }
        self.shape(read(&self.path, scope)?, scope)
    }

    /// Does to a value what would be done to that of the path.
    pub fn shape<'a>(&self, value: Found<'a>, scope: Scope<'a>) -> Result<Found<'a>> {
        let value = value.filter(|value| !(value.is_null() || self.has_default() && is_empty_text(value)));
        let value = value.map(|value| convert(value, self.as_type, &self.path, scope)).transpose()?;
        match &self.pipeline {
            Some(pipeline) => {
                pipeline.apply(value, &self.path, scope).map_err(|failure| failure.at(format!("in `{self}`")))
            }
            None => Ok(value),
        }
    }

    pub fn require<'a>(&self, scope: Scope<'a>) -> Result<Cow<'a, Value>> {
        self.resolve(scope)?.ok_or_else(|| {
            let hint = scope.why_absent(&self.path);
            Failure::permanent("UnresolvedVariable", format!("`{self}` has no value: {hint}"))
        })
    }
}

impl Pipeline {
    fn apply<'a>(&self, mut value: Found<'a>, path: &Path, scope: Scope<'a>) -> Result<Found<'a>> {
        // A stand-in stays as it is: it is no date or list, and should still say where it comes from.
        let is_real = |value: &Value| !(value.is_null() || scope.is_dry_run && holds_stand_in(value));
        for stage in &self.stages {
            value = match (stage, value) {
                (Stage::Default(_), Some(value)) if !value.is_null() && !is_empty_text(&value) => Some(value),
                (Stage::Default(Fallback::Literal(literal)), _) => Some(Cow::Owned(literal.clone())),
                (Stage::Default(Fallback::Path(other, as_type)), _) => {
                    read(other, scope)?.map(|value| convert(value, *as_type, other, scope)).transpose()?
                }
                (Stage::Function(function), Some(value)) if is_real(&value) => {
                    Some(Cow::Owned(function.apply(&value)?))
                }
                (Stage::Function(_), value) => value,
            };
        }
        match value {
            Some(value) if is_real(&value) => convert(value, self.as_type, path, scope).map(Some),
            other => Ok(other),
        }
    }
}

/// It counts as absent for `default`, since that is what an optional parameter is when it is not given.
fn is_empty_text(value: &Value) -> bool {
    value.as_str() == Some("")
}

fn read<'a>(path: &Path, scope: Scope<'a>) -> Result<Found<'a>> {
    Ok(scope.value(path)?.filter(|value| !value.is_null()))
}

fn convert<'a>(value: Cow<'a, Value>, as_type: Option<ValueType>, path: &Path, scope: Scope) -> Result<Cow<'a, Value>> {
    match as_type.map(|as_type| as_type.coerce(&value, &path.text)) {
        Some(Ok(converted)) => Ok(Cow::Owned(converted)),
        Some(Err(_)) if scope.is_dry_run && (path.root() == "$temp" || holds_stand_in(&value)) => Ok(value),
        Some(Err(failure)) => Err(failure),
        None => Ok(value),
    }
}
