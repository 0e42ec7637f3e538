//! From text to an optimised logical plan.

mod catalog;
mod dialect;
mod fields;
pub mod nodes;
mod passes;
mod relations;
mod rewrite;
pub mod size;
mod tables;

use datafusion_expr::LogicalPlan;
use datafusion_sql::sqlparser::ast::Ident;
use datafusion_sql::sqlparser::keywords::Keyword;
use datafusion_sql::sqlparser::parser::{IsOptional, Parser, ParserError};
use datafusion_sql::sqlparser::tokenizer::{Location, Token, Tokenizer};
use stepwell_config::streams::StreamSpec;
use stepwell_streams::query::StreamSpecs;

use catalog::Catalog;
pub use dialect::Flink;
pub use passes::GROUP_WINDOWS;
pub use tables::Stored;

use crate::Result;
use crate::problem::{problem, unsupported};

const MOST_BYTES: usize = 1 << 20;
const MOST_TOKENS: usize = 20_000;

/// What an `INSERT INTO` names.
pub struct Target {
    pub name: String,
    pub spec: StreamSpec,
    /// Empty for all of them.
    pub columns: Vec<Ident>,
    pub place: Location,
}

pub struct Statement {
    pub plan: LogicalPlan,
    /// Absent for a preview.
    pub target: Option<Target>,
    /// Of the `INSERT INTO`, for a preview too.
    pub output: Option<String>,
}

fn parser(text: &str) -> Result<Parser<'static>> {
    if text.len() > MOST_BYTES {
        return Err(problem("the SQL is longer than 1 MiB", "put long values in a stream, and join it"));
    }
    let tokens = Tokenizer::new(&Flink, text.trim_start_matches('\u{feff}'))
        .tokenize_with_location()
        .map_err(ParserError::from)?;
    if tokens.iter().filter(|each| !matches!(each.token, Token::Whitespace(_))).count() > MOST_TOKENS {
        return Err(problem("the SQL has more than 20,000 words and signs", "split it into several pipelines"));
    }
    // Any other parser would take these for something else.
    let mut words = tokens
        .iter()
        .filter_map(
            |each| if let Token::Word(word) = &each.token { Some((word.keyword, each.span.start)) } else { None },
        )
        .peekable();
    while let Some((keyword, place)) = words.next() {
        match (keyword, words.peek()) {
            (Keyword::FOR, Some((Keyword::SYSTEM_TIME, _))) => {
                return Err(unsupported("a temporal join", "join the change stream as it is").at(place));
            }
            (Keyword::MATCH_RECOGNIZE, _) => {
                return Err(unsupported("MATCH_RECOGNIZE", "use LAG, or an interval join").at(place));
            }
            _ => {}
        }
    }
    Ok(Parser::new(&Flink).with_recursion_limit(100).with_tokens_with_locations(tokens))
}

pub fn beyond_flink(text: &str) -> Option<&'static str> {
    let mut tokens = Tokenizer::new(&Flink, text).tokenize().ok()?;
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    tokens.windows(2).find_map(|pair| {
        let [Token::Word(called), Token::LParen] = pair else { return None };
        ["grok", "xpaths", "to_change", "to_append", "approx_percentile"]
            .into_iter()
            .find(|name| called.value.eq_ignore_ascii_case(name))
    })
}

fn expect_end(parser: &mut Parser) -> Result<()> {
    while parser.consume_token(&Token::SemiColon) {}
    let next = parser.peek_token();
    Ok(if next.token == Token::EOF { Ok(()) } else { parser.expected("the end of the one statement", next) }?)
}

pub fn plan(text: &str, streams: &StreamSpecs, is_preview: bool) -> Result<Statement> {
    let (mut parser, catalog) = (parser(text)?, Catalog::new(streams));
    let (mut output, mut target) = (None, None);
    if parser.parse_keywords(&[Keyword::INSERT, Keyword::INTO]) {
        let name = parser.parse_identifier()?;
        let listed =
            parser.maybe_parse(|parser| parser.parse_parenthesized_column_list(IsOptional::Mandatory, false))?;
        if !is_preview {
            let spec = catalog.stream(&name).cloned();
            target = Some(spec.map(|spec| Target {
                name: name.value.clone(),
                columns: listed.unwrap_or_default(),
                place: name.span.start,
                spec,
            }));
        }
        output = Some(name.value);
    } else if !is_preview {
        return Err(problem("a pipeline is one INSERT INTO", "write INSERT INTO stream SELECT ...")
            .at(parser.peek_token().span.start));
    }
    let mut query = parser.parse_query()?;
    expect_end(&mut parser)?;
    rewrite::rewrite(&mut query)?;
    Ok(Statement { plan: passes::prepare(catalog.plan(query)?)?, target: target.transpose()?, output })
}

pub fn check_stream(name: &str, stream: &StreamSpec) -> Result<()> {
    tables::table(&Catalog::new(&StreamSpecs::new()), name, stream, tables::View::Usual).map(drop)
}
