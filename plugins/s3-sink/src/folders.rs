//! Which folder a record belongs in.

use stepwell_sdk::{Problem, StreamField};

use stepwell_java_time::Pattern;

/// Hive's name for null and for empty text.
const NO_VALUE: &str = "__HIVE_DEFAULT_PARTITION__";
const DEFAULT_PATTERN: &str = "'year'=yyyy/'month'=MM/'day'=dd";
/// For records whose own folder could not be written. Readers of tables pass over a name that starts with `_`.
pub const OVERSIZE: &str = "_oversize/";
/// With a file's name, these two fit S3's limit of 1024 bytes for a key.
pub const MAX_PREFIX_BYTES: usize = 256;
const MAX_FOLDER_BYTES: usize = 680;
/// That of file systems, which a lake is often copied to.
const MAX_NAME_BYTES: usize = 255;

enum Part {
    Text(String),
    /// By its index among the fields.
    Value(usize),
    Time(usize, Pattern),
}

pub struct Folders {
    pub fields: Vec<String>,
    pub left_out: Vec<String>,
    /// As it was written.
    pub text: String,
    parts: Vec<Part>,
}

/// With no empty name, and a slash after each.
pub fn tidy(path: &str) -> String {
    path.split('/').filter(|name| !name.is_empty()).flat_map(|name| [name, "/"]).collect()
}

/// As Hive does it, which readers undo.
fn escape(value: &str, out: &mut String) {
    let is_special = matches!(value, "." | ".." | NO_VALUE);
    for (index, each) in value.char_indices() {
        if each.is_ascii_control() || r##""#%'*/:=?\{}[]^"##.contains(each) || (is_special && index == 0) {
            out.push_str(&format!("%{:02X}", each as u8));
        } else {
            out.push(each);
        }
    }
}

/// Absent if the fields are not known.
fn type_of<'a>(property: &str, name: &str, fields: Option<&'a [StreamField]>) -> Result<Option<&'a str>, Problem> {
    let Some(fields) = fields else { return Ok(None) };
    let found = fields.iter().find(|field| field.name == name).ok_or_else(|| {
        let names: Vec<&str> = fields.iter().take(50).map(|field| field.name.as_str()).collect();
        Problem::new(
            property,
            format!("there is no physical field `{name:.80}`"),
            format!("use one of: {}", names.join(", ")),
        )
    })?;
    Ok(found.data_type.split(['(', '<', ' ']).next())
}

impl Folders {
    pub fn hive(text: &str, known: Option<&[StreamField]>) -> Result<Self, Problem> {
        const PROPERTY: &str = "partition-cols";
        let (mut fields, mut parts) = (Vec::<String>::new(), Vec::new());
        for name in text.split(',').map(|name| name.trim().trim_matches('`')).filter(|name| !name.is_empty()) {
            if matches!(type_of(PROPERTY, name, known)?, Some("ARRAY" | "MAP" | "ROW")) {
                return Err(Problem::new(
                    PROPERTY,
                    format!("`{name}` has several values"),
                    "partition by plain fields",
                ));
            } else if fields.iter().any(|earlier| earlier == name) {
                return Err(Problem::new(PROPERTY, format!("`{name:.80}` stands twice"), "remove one of the two"));
            }
            let mut before = "/".to_owned();
            escape(name, &mut before);
            parts.extend([Part::Text(before + "="), Part::Value(fields.len())]);
            fields.push(name.to_owned());
        }
        Ok(Self { left_out: fields.clone(), text: fields.join(","), fields, parts })
    }

    pub fn template(text: &str, known: Option<&[StreamField]>) -> Result<Self, Problem> {
        const PROPERTY: &str = "partition-template";
        let problem = |cause: String, fix: &str| Problem::new(PROPERTY, cause, fix);
        let unpaired = || problem("a brace has no partner".into(), "write {field} or {field:PATTERN}");
        let (mut fields, mut parts, mut pieces) = (Vec::<String>::new(), Vec::new(), text.split('{'));
        let literal = |text: &str| if text.contains('}') { Err(unpaired()) } else { Ok(Part::Text(text.to_owned())) };
        parts.push(literal(pieces.next().unwrap_or_default())?);
        for piece in pieces {
            let (reference, after) = piece.split_once('}').ok_or_else(unpaired)?;
            let (name, pattern) =
                reference.split_once(':').map_or((reference, None), |(name, pattern)| (name, Some(pattern)));
            let name = name.trim();
            let index = fields.iter().position(|earlier| earlier == name).unwrap_or(fields.len());
            fields.extend((index == fields.len()).then(|| name.to_owned()));
            parts.push(match (type_of(PROPERTY, name, known)?, pattern) {
                (Some("TIMESTAMP" | "TIMESTAMP_LTZ"), _) | (Some("DATE") | None, Some(_)) => {
                    let pattern = Pattern::parse(pattern.unwrap_or(DEFAULT_PATTERN));
                    Part::Time(index, pattern.map_err(|cause| problem(cause, "put plain text in single quotes"))?)
                }
                (Some("STRING" | "VARCHAR" | "TINYINT" | "SMALLINT" | "INT" | "BIGINT" | "DATE") | None, None) => {
                    Part::Value(index)
                }
                (_, Some(_)) => return Err(problem(format!("`{name}` is no timestamp"), "remove its pattern")),
                (Some(other), None) => {
                    return Err(problem(format!("`{name}` is {other}"), "use text, integer and timestamp fields"));
                }
            });
            parts.push(literal(after)?);
        }
        let folders = Self { left_out: Vec::new(), text: text.to_owned(), fields, parts };
        match folders.of(&vec![Some("2026-01-01".into()); folders.fields.len()]).as_str() {
            OVERSIZE => {
                Err(problem("these folders cannot be written to".into(), "shorten them, and use no `.` or `..`"))
            }
            _ => Ok(folders),
        }
    }

    /// For the values of `fields`. Empty, or ends in a slash.
    pub fn of(&self, values: &[Option<String>]) -> String {
        let value = |index: &usize| values.get(*index)?.as_deref().filter(|value| !value.is_empty());
        let mut path = String::new();
        for part in &self.parts {
            match part {
                Part::Text(text) => path.push_str(text),
                Part::Value(index) if let Some(value) = value(index) => escape(value, &mut path),
                Part::Time(index, pattern)
                    if let Some(Ok(time)) = value(index).map(|text| text.trim_end_matches('Z').parse()) =>
                {
                    pattern.write(time, &mut path)
                }
                _ => path.push_str(NO_VALUE),
            }
        }
        let path = tidy(&path);
        let is_unfit = |name: &str| name.len() > MAX_NAME_BYTES || matches!(name, "." | "..");
        if path.len() > MAX_FOLDER_BYTES || path.split('/').any(is_unfit) { OVERSIZE.to_owned() } else { path }
    }
}
