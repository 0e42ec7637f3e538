//! The `source` of a mapping.

use std::borrow::Cow;

use serde_json::{Number, Value};
use stepwell_contract::Result;

use super::reader::Reader;
use super::reader::source_check::check_fields;
use crate::expr::{
    Found, Mode, Path, Phase, Scope, Template, ValueType, Variable, compare_numbers, holds_stand_in, parse_number,
};
use crate::source::Node;

pub(super) enum Source {
    Literal(Value),
    Path(Path),
    /// A path that ends in a type suffix. `whole` has the suffix as part of its last name, and wins if it has a value.
    Typed {
        whole: Path,
        path: Path,
        as_type: ValueType,
    },
    /// `geoJson:`
    BoundingBox(Path),
    Template(Template),
    /// A field of a lookup's record, by its whole name.
    Column(String),
    /// A lone `${}` with functions, on such a field.
    ShapedColumn(String, Variable),
}

impl Source {
    pub fn read(node: &Node, phase: Phase, reader: &mut Reader) -> Option<Self> {
        let text = node.as_str()?;
        if let Some(literal) = text.strip_prefix("literal:") {
            return Some(Self::Literal(read_literal(node, literal, reader)));
        }
        let interpolated = text.strip_prefix("interpolate:").or(text.starts_with("${").then_some(text));
        if let Some(text) = interpolated {
            return reader.template(node, text, phase).map(Self::Template);
        }
        let boxed = text.strip_prefix("geoJson:");
        let path = reader.path(node, boxed.unwrap_or(text).trim(), phase)?;
        warn_of_bare_functions(node, &path, reader);
        let source = match ValueType::split_suffix(&path.text) {
            _ if boxed.is_some() => Self::BoundingBox(path),
            (name, Some(as_type)) if let Ok(bare) = Path::parse(name) => {
                Self::Typed { whole: path, path: bare, as_type }
            }
            _ => Self::Path(path),
        };
        if phase == Phase::Request {
            source.check(node, reader);
        }
        Some(source)
    }

    fn check(&self, node: &Node, reader: &mut Reader) {
        let Some(path) = self.path() else { return };
        reader.check_source(node, path, Phase::Request);
        if !reader.supply.is_first_reading(node, path) {
            return;
        }
        check_fields(node, path, reader.problems);
        reader.warn_of_slipped_suffix(node, &path.text);
        if let Self::Typed { whole, as_type, .. } = self {
            reader.problems.warning(
                node.span.clone(),
                format!(
                    "`:{as_type}` converts the value here, but SDMA documents a source's suffix only inside `${{}}`",
                    as_type = as_type.name()
                ),
                format!("write `${{{:.100}}}`, which also fails the step if the value is absent", whole.text),
            );
        }
    }

    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::Path(path) | Self::BoundingBox(path) | Self::Typed { path, .. } => Some(path),
            _ => None,
        }
    }

    /// Its own path, or those of its `${}`.
    pub fn paths(&self) -> Vec<&Path> {
        match self {
            Self::Template(template) => {
                let whole_names = template.variables().filter_map(|variable| Some(variable.as_one_name()?.0));
                template.variables().flat_map(Variable::paths).chain(whole_names).collect()
            }
            Self::Typed { whole, path, .. } => vec![whole, path],
            _ => self.path().into_iter().collect(),
        }
    }

    /// For a payload: one value for each item that the source's `[*]` go over, or else just one.
    pub fn items<'a>(&'a self, scope: Scope<'a>) -> Result<Vec<(Option<Cow<'a, Value>>, Scope<'a>)>> {
        let one = |value| Ok(vec![(Some(value), scope)]);
        match self {
            Self::Literal(value) => one(Cow::Borrowed(value)),
            Self::Column(_) | Self::ShapedColumn(..) => Ok(Vec::new()),
            Self::Template(template) => one(match template.lone_variable() {
                Some(variable) => variable.require(scope)?,
                None => Cow::Owned(template.render(scope, Mode::Text)?.into()),
            }),
            Self::Path(path) | Self::BoundingBox(path) => {
                let finish = |found: Found<'a>| (self.finish(found.value.map(Cow::Borrowed)), found.scope);
                Ok(scope.find(path)?.into_iter().map(finish).collect())
            }
            Self::Typed { whole, path, as_type } => {
                let named = scope.find(whole)?;
                if named.iter().any(|found| found.value.is_some()) {
                    return Ok(named.into_iter().map(|found| (found.value.map(Cow::Borrowed), found.scope)).collect());
                }
                let as_type = match as_type {
                    ValueType::StringList if path.iterates() => ValueType::String,
                    ValueType::NumberList if path.iterates() => ValueType::Number,
                    other => *other,
                };
                let convert = |found: Found<'a>| {
                    Ok((convert(found.value.map(Cow::Borrowed), path, as_type, scope)?, found.scope))
                };
                scope.find(path)?.into_iter().map(convert).collect()
            }
        }
    }

    /// For a response mapping, where a lone `${}` that is absent writes nothing.
    pub fn in_response<'a>(&'a self, scope: Scope<'a>) -> Result<Option<Cow<'a, Value>>> {
        let column = |name: &str| scope.response.and_then(|response| response.body.get(name)).map(Cow::Borrowed);
        match self {
            Self::Literal(value) => Ok(Some(Cow::Borrowed(value))),
            Self::Column(name) => Ok(column(name)),
            Self::ShapedColumn(name, variable) => match column(name) {
                None => variable.resolve(scope),
                cell => variable.shape(cell, scope),
            },
            Self::Template(template) => match template.lone_variable() {
                Some(variable) => variable.resolve(scope),
                None => Ok(Some(Cow::Owned(template.render(scope, Mode::Text)?.into()))),
            },
            Self::Path(path) | Self::BoundingBox(path) => Ok(self.finish(scope.response_value(path)?)),
            Self::Typed { whole, path, as_type } => match scope.response_value(whole)? {
                None => convert(scope.response_value(path)?, path, *as_type, scope),
                named => Ok(named),
            },
        }
    }

    fn finish<'a>(&self, value: Option<Cow<'a, Value>>) -> Option<Cow<'a, Value>> {
        if matches!(self, Self::BoundingBox(_)) { bounding_box(value.as_deref()?).map(Cow::Owned) } else { value }
    }
}

fn convert<'a>(
    value: Option<Cow<'a, Value>>,
    path: &Path,
    as_type: ValueType,
    scope: Scope,
) -> Result<Option<Cow<'a, Value>>> {
    let is_stand_in = scope.is_dry_run && (path.root() == "$temp" || value.as_deref().is_some_and(holds_stand_in));
    match value {
        Some(value) if !value.is_null() && !is_stand_in => Ok(Some(Cow::Owned(as_type.coerce(&value, &path.text)?))),
        other => Ok(other),
    }
}

fn warn_of_bare_functions(node: &Node, path: &Path, reader: &mut Reader) {
    let wrapped = format!("${{{}}}", path.text);
    if path.text.contains(" |")
        && Template::parse(&wrapped).is_ok_and(|template| template.lone_variable().is_some_and(Variable::has_functions))
    {
        let message = "functions work only inside `${}`, so this source is read as one name";
        reader.problems.warning(node.span.clone(), message, format!("write `{wrapped:.200}`"));
    }
}

fn read_literal(node: &Node, text: &str, reader: &mut Reader) -> Value {
    let is_between = |open, close| text.starts_with(open) && text.trim_end().ends_with(close);
    if !is_between('[', ']') && !is_between('{', '}') {
        return text.into();
    }
    serde_json::from_str(text).unwrap_or_else(|error| {
        let help = "correct the JSON, or for text in brackets write `interpolate:` in place of `literal:`";
        reader.problems.error(node.span.clone(), format!("this literal is not valid JSON: {error}"), help);
        text.into()
    })
}

/// `[minX, minY, maxX, maxY]` of a `{lat, lon}` point or of any GeoJSON.
fn bounding_box(location: &Value) -> Option<Value> {
    let mut points = Vec::new();
    collect_points(location, &mut points);
    let (xs, ys): (Vec<Number>, Vec<Number>) = points.into_iter().unzip();
    let least = |axis: &[Number]| axis.iter().min_by(|a, b| compare_numbers(a, b)).cloned();
    let most = |axis: &[Number]| axis.iter().max_by(|a, b| compare_numbers(a, b)).cloned();
    Some([least(&xs)?, least(&ys)?, most(&xs)?, most(&ys)?].into_iter().collect())
}

fn collect_points(value: &Value, points: &mut Vec<(Number, Number)>) {
    let number = |value: &Value| value.as_number().cloned().or_else(|| parse_number(value.as_str()?));
    let named = |keys: &[&str]| keys.iter().find_map(|key| number(&value[key]));
    let point = named(&["lon", "lng", "longitude"]).zip(named(&["lat", "latitude"]));
    if let Some(point) = point.or_else(|| number(&value[0]).zip(number(&value[1]))) {
        return points.push(point);
    }
    let parts = ["coordinates", "geometry", "geometries", "features"].into_iter().filter_map(|key| value.get(key));
    parts.chain(value.as_array().into_iter().flatten()).for_each(|part| collect_points(part, points));
}
