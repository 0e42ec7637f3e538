//! From text to an optimised logical plan.

mod catalog;
mod fields;
pub mod nodes;
mod parser;
mod passes;
mod relations;
mod rewrite;
mod tables;

use std::sync::Arc;

use datafusion_expr::LogicalPlan;
use datafusion_sql::sqlparser::ast::Ident;
use datafusion_sql::sqlparser::keywords::Keyword;
use datafusion_sql::sqlparser::parser::IsOptional;
use datafusion_sql::sqlparser::tokenizer::{Location, Token, Tokenizer};
use stepwell_config::streams::StreamSpec;
use stepwell_streams::query::StreamSpecs;

use catalog::Catalog;
use parser::{expect_end, parser};
use relations::Relations;
pub use tables::Stored;

use crate::Result;
use crate::dialect::Flink;
use crate::problem::problem;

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
    let planned = catalog.plan(query, Arc::new(Relations(catalog.clone())))?;
    Ok(Statement { plan: passes::prepare(planned)?, target: target.transpose()?, output })
}

pub fn check_stream(name: &str, stream: &StreamSpec) -> Result<()> {
    tables::table(&Catalog::new(&StreamSpecs::new()), name, stream, tables::View::Usual).map(drop)
}
