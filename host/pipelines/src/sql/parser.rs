//! A parser for one statement in Flink's dialect, within the limits on its size.

use datafusion_sql::sqlparser::keywords::Keyword;
use datafusion_sql::sqlparser::parser::{Parser, ParserError};
use datafusion_sql::sqlparser::tokenizer::{Token, Tokenizer};

use crate::Result;
use crate::dialect::Flink;
use crate::problem::{problem, unsupported};

const MOST_BYTES: usize = 1 << 20;
const MOST_TOKENS: usize = 20_000;

pub(super) fn parser(text: &str) -> Result<Parser<'static>> {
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

pub(super) fn expect_end(parser: &mut Parser) -> Result<()> {
    while parser.consume_token(&Token::SemiColon) {}
    let next = parser.peek_token();
    Ok(if next.token == Token::EOF { Ok(()) } else { parser.expected("the end of the one statement", next) }?)
}
