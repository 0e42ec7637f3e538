//! Which parts of `$temp` a step may touch, so that a large one that it does not is never loaded for it.

/// The starts of those names. It errs on the side of too many.
#[derive(Default)]
pub struct TempNames(Vec<String>);

impl TempNames {
    /// `settings` is JSON text.
    pub(super) fn in_text(settings: &str) -> Self {
        let mut starts: Vec<String> = Vec::new();
        for after in settings.split("$temp").skip(1) {
            let name = after.strip_prefix('.').unwrap_or_default();
            starts.push(name.chars().take_while(|each| each.is_alphanumeric() || *each == '_').collect());
        }
        starts.sort();
        starts.dedup();
        Self(starts)
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|start| name.starts_with(start))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_is_not_written_out_stands_for_all() {
        let names = TempNames::in_text(r#"{"path": "/${$temp.job-id}/${$temp.rows[0].a}"}"#);
        assert_eq!(["job-id", "rows", "parts"].map(|name| names.has(name)), [true, true, false]);
        for text in ["${$temp}", "${$temp['parts']}", "$temp.${item.kind}"] {
            assert!(TempNames::in_text(text).has("parts"), "{text}");
        }
    }
}
