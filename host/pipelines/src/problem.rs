//! What is wrong with a query, or with a run of it, and where.

use arrow::error::ArrowError;
use datafusion_common::{Column, DataFusionError, SchemaError, Span};
use datafusion_sql::sqlparser::parser::ParserError;
use datafusion_sql::sqlparser::tokenizer::{Location, Token, Tokenizer};
use stepwell_config::source::one_of;
use stepwell_contract::Failure;
use stepwell_streams::query::{STEP_TOO_LARGE, SqlProblem};

use crate::dialect::Flink;

pub type Result<T, E = Problem> = std::result::Result<T, E>;

pub const NO_SUCH_STREAM: &str = "NoSuchStream";
/// One call of a function, on one row, has passed a limit. Outside, it is a failed query like any other.
pub const PAST_LIMIT: &str = "ValuePastLimit";
const QUERY_FAILED: &str = "QueryFailed";

#[derive(Clone, Debug)]
enum Place {
    At(Location),
    /// Where this word first stands.
    Word(String),
}

#[derive(Clone, Debug)]
pub struct Problem {
    cause: String,
    fix: String,
    code: &'static str,
    place: Option<Place>,
}

pub fn problem(cause: impl Into<String>, fix: impl Into<String>) -> Problem {
    Problem { cause: cause.into(), fix: fix.into(), code: QUERY_FAILED, place: None }
}

pub fn unsupported(what: &str, fix: &str) -> Problem {
    problem(format!("{what} is not supported"), fix)
}

fn location(span: Option<Span>) -> Location {
    span.map_or(Location::empty(), |span| Location::new(span.start.line, span.start.column))
}

impl Problem {
    pub fn fault(cause: impl std::fmt::Display) -> Self {
        problem(format!("the SQL engine has met a fault: {cause}"), "write the query in another way, and report it")
            .coded("InternalFault")
    }

    pub fn too_large() -> Self {
        problem("one record's results do not fit in memory", "raise `task_size`, or narrow the query")
            .coded(STEP_TOO_LARGE)
    }

    pub fn too_large_to_plan() -> Self {
        problem("the query is too large once its parts are written out", "split it into several pipelines")
    }

    pub fn has_code(&self, code: &str) -> bool {
        self.code == code
    }

    pub fn coded(self, code: &'static str) -> Self {
        Self { code, ..self }
    }

    /// Unless it has a place already.
    pub fn at(self, location: Location) -> Self {
        Self { place: self.place.or((location.line > 0).then_some(Place::At(location))), ..self }
    }

    pub fn at_column(self, column: &Column) -> Self {
        self.at(location(column.spans().first())).near(&column.name)
    }

    /// For one in other text than the query's.
    pub fn within(self, what: &str) -> Self {
        Self { cause: format!("in {what}, {}", self.cause), place: None, ..self }
    }

    pub fn near(self, word: &str) -> Self {
        Self { place: self.place.or_else(|| Some(Place::Word(word.to_owned()))), ..self }
    }

    pub fn placed_in(self, sql: &str) -> SqlProblem {
        let location = self.place.and_then(|place| match place {
            Place::At(location) => Some(location),
            Place::Word(wanted) => {
                let mut tokens = Tokenizer::new(&Flink, sql).tokenize_with_location().ok()?.into_iter();
                let found = tokens.find(
                    |each| matches!(&each.token, Token::Word(word) if word.value.eq_ignore_ascii_case(&wanted)),
                )?;
                Some(found.span.start)
            }
        });
        let place = location.and_then(|Location { line, column }| {
            let rest: String = sql.lines().nth(line as usize - 1)?.chars().skip(column as usize - 1).take(32).collect();
            Some(format!("line {line}, column {column} of the SQL (`{}`): ", rest.trim_end()))
        });
        SqlProblem {
            cause: format!("{}{:.1000}", place.unwrap_or_default(), self.cause),
            fix: self.fix,
            lacks_stream: self.code == NO_SUCH_STREAM,
        }
    }
}

impl std::fmt::Display for Problem {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{}; {}", self.cause, self.fix)
    }
}

impl std::error::Error for Problem {}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        let code = if problem.has_code(PAST_LIMIT) { QUERY_FAILED } else { problem.code };
        Self::permanent(code, problem.to_string())
    }
}

impl From<Failure> for Problem {
    fn from(failure: Failure) -> Self {
        Self::fault(failure.message)
    }
}

impl From<ArrowError> for Problem {
    fn from(error: ArrowError) -> Self {
        Self::fault(error)
    }
}

impl From<postcard::Error> for Problem {
    fn from(error: postcard::Error) -> Self {
        Self::fault(error)
    }
}

impl From<Problem> for DataFusionError {
    fn from(problem: Problem) -> Self {
        Self::External(Box::new(problem))
    }
}

impl From<ParserError> for Problem {
    fn from(error: ParserError) -> Self {
        let (ParserError::TokenizerError(text) | ParserError::ParserError(text)) = error else {
            return problem("the SQL nests too deeply", "split it into several pipelines");
        };
        let (cause, place) = text.rsplit_once(" at Line: ").unwrap_or((&text, ""));
        let location = place
            .split_once(", Column: ")
            .and_then(|(line, column)| Some(Location::new(line.parse().ok()?, column.parse().ok()?)));
        let cause = cause
            .replace("Expected:", "expected")
            .replace("found: EOF", "and the SQL ends")
            .replace("found:", "and found");
        problem(cause, "correct the syntax; names go in `backticks`, and text in 'single quotes'")
            .at(location.unwrap_or(Location::empty()))
    }
}

impl From<DataFusionError> for Problem {
    fn from(error: DataFusionError) -> Self {
        let first = error.iter().next().unwrap_or(&error);
        let found = match first.find_root() {
            DataFusionError::External(own) if let Some(own) = own.downcast_ref::<Self>() => own.clone(),
            DataFusionError::SchemaError(error, _) => match &**error {
                SchemaError::FieldNotFound { field, valid_fields } => {
                    let help = one_of(&field.name, valid_fields.iter().map(|each| each.name.as_str()).take(50));
                    problem(format!("there is no column `{}`", field.flat_name()), help).at_column(field)
                }
                SchemaError::AmbiguousReference { field } => {
                    let cause = format!("more than one table has the column `{}`", field.name);
                    problem(cause, "put its table's name before it").at_column(field)
                }
                other => problem(other.to_string(), "give each a name of its own with AS"),
            },
            other => match first.diagnostic() {
                Some(told) => {
                    problem(&told.message, told.helps.first().map_or("correct the query", |help| &help.message))
                }
                None => problem(other.message(), "correct the query"),
            },
        };
        found.at(location(first.diagnostic().and_then(|told| told.span)))
    }
}
