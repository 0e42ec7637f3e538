//! Flink's syntax. Each special form is parsed to a plain call, which is bound like any other.

use datafusion_sql::sqlparser::ast::{self, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, Value};
use datafusion_sql::sqlparser::dialect::Dialect;
use datafusion_sql::sqlparser::keywords::Keyword;
use datafusion_sql::sqlparser::parser::{Parser, ParserError};
use datafusion_sql::sqlparser::tokenizer::{Span, Token};

type Parsed<T = Vec<Expr>> = Result<T, ParserError>;

#[derive(Debug)]
pub struct Flink;

pub fn text(text: impl Into<String>) -> Expr {
    Expr::value(Value::SingleQuotedString(text.into()))
}

pub fn flag(flag: bool) -> Expr {
    Expr::value(Value::Boolean(flag))
}

pub fn null() -> Expr {
    Expr::value(Value::Null)
}

pub fn arguments(args: Vec<Expr>) -> Vec<FunctionArg> {
    args.into_iter().map(|arg| FunctionArg::Unnamed(FunctionArgExpr::Expr(arg))).collect()
}

pub fn call(name: &str, span: Span, args: Vec<Expr>) -> Expr {
    Expr::Function(ast::Function {
        name: vec![Ident::with_span(span, name)].into(),
        args: FunctionArguments::List(ast::FunctionArgumentList {
            duplicate_treatment: None,
            args: arguments(args),
            clauses: Vec::new(),
        }),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        within_group: Vec::new(),
        filter: None,
        null_treatment: None,
        over: None,
    })
}

impl Dialect for Flink {
    fn is_delimited_identifier_start(&self, letter: char) -> bool {
        letter == '`'
    }

    fn is_identifier_start(&self, letter: char) -> bool {
        letter.is_alphabetic() || letter == '_'
    }

    fn is_identifier_part(&self, letter: char) -> bool {
        letter.is_alphanumeric() || "_$".contains(letter)
    }

    fn supports_filter_during_aggregation(&self) -> bool {
        true
    }

    fn supports_group_by_expr(&self) -> bool {
        true
    }

    fn supports_unicode_string_literal(&self) -> bool {
        true
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<Parsed<Expr>> {
        let (first, next) = (parser.peek_token(), parser.peek_nth_token(1).token);
        let Token::Word(word) = &first.token else { return None };
        let written = word.quote_style.is_none().then(|| word.value.to_ascii_uppercase())?;
        let (name, parse): (&str, fn(&mut Parser) -> Parsed) = match (written.as_str(), &next) {
            ("CAST" | "TRY_CAST", Token::LParen) => (&written, |parser| enclosed(parser, cast)),
            ("EXTRACT", Token::LParen) => (&written, |parser| enclosed(parser, extract)),
            ("TIMESTAMPADD" | "TIMESTAMPDIFF", Token::LParen) => (&written, |parser| enclosed(parser, after_unit)),
            ("FLOOR" | "CEIL" | "CEILING", Token::LParen) => (&written, |parser| enclosed(parser, rounding)),
            ("JSON_VALUE", Token::LParen) => (&written, |parser| enclosed(parser, json_value)),
            ("JSON_OBJECT", Token::LParen) => (&written, |parser| enclosed(parser, |parser| json_parts(parser, true))),
            ("JSON_ARRAY", Token::LParen) => (&written, |parser| enclosed(parser, |parser| json_parts(parser, false))),
            ("ARRAY" | "MAP", Token::LBracket) => (&written, bracketed),
            ("INTERVAL", Token::SingleQuotedString(_) | Token::Minus) => ("$INTERVAL", interval),
            ("DATE" | "TIME" | "TIMESTAMP", Token::SingleQuotedString(value)) => {
                let digits = value.split_once('.').map_or(0, |(_, fraction)| fraction.len());
                let data_type = if written == "DATE" { written } else { format!("{written}({digits})") };
                parser.next_token();
                return Some(
                    parser
                        .parse_literal_string()
                        .map(|value| call("CAST", first.span, vec![text(value), text(data_type)])),
                );
            }
            ("TABLE", Token::Word(_) | Token::LParen) => ("$TABLE", table_argument),
            ("CURRENT_TIMESTAMP" | "CURRENT_DATE" | "CURRENT_TIME" | "LOCALTIMESTAMP" | "LOCALTIME", _)
                if next != Token::LParen =>
            {
                (&written, |_| Ok(Vec::new()))
            }
            _ => return None,
        };
        parser.next_token();
        Some(parse(parser).map(|args| match (name, args.len()) {
            ("FLOOR", 2) => call("$FLOOR", first.span, args),
            ("CEIL" | "CEILING", 2) => call("$CEIL", first.span, args),
            _ => call(name, first.span, args),
        }))
    }
}

fn enclosed(parser: &mut Parser, inside: fn(&mut Parser) -> Parsed) -> Parsed {
    parser.expect_token(&Token::LParen)?;
    inside(parser).and_then(|args| parser.expect_token(&Token::RParen).map(|_| args))
}

fn bracketed(parser: &mut Parser) -> Parsed {
    parser.expect_token(&Token::LBracket)?;
    parser
        .parse_comma_separated(Parser::parse_expr)
        .and_then(|args| parser.expect_token(&Token::RBracket).map(|_| args))
}

fn unit(parser: &mut Parser) -> Parsed<String> {
    Ok(parser.parse_identifier()?.value.to_ascii_uppercase())
}

/// The type stays text, for the reader of streams' types.
fn cast(parser: &mut Parser) -> Parsed {
    let (value, mut data_type, mut depth) = (parser.parse_expr()?, String::new(), 0);
    parser.expect_keyword_is(Keyword::AS)?;
    loop {
        match parser.peek_token().token {
            Token::EOF => break,
            Token::RParen if depth == 0 => break,
            Token::RParen => depth -= 1,
            Token::LParen => depth += 1,
            _ => {}
        }
        data_type += &format!("{} ", parser.next_token());
    }
    Ok(vec![value, text(data_type)])
}

fn extract(parser: &mut Parser) -> Parsed {
    let unit = unit(parser)?;
    parser.expect_keyword_is(Keyword::FROM)?;
    Ok(vec![text(unit), parser.parse_expr()?])
}

fn after_unit(parser: &mut Parser) -> Parsed {
    let unit = unit(parser)?;
    parser.expect_token(&Token::Comma)?;
    Ok([vec![text(unit)], parser.parse_comma_separated(Parser::parse_expr)?].concat())
}

fn rounding(parser: &mut Parser) -> Parsed {
    let value = parser.parse_expr()?;
    Ok(if parser.parse_keyword(Keyword::TO) { vec![value, text(unit(parser)?)] } else { vec![value] })
}

fn interval(parser: &mut Parser) -> Parsed {
    let sign = if parser.consume_token(&Token::Minus) { "-" } else { "" };
    let value = parser.parse_literal_string()?;
    let unit = |parser: &mut Parser| unit(parser).and_then(|unit| parser.parse_optional_precision().map(|_| unit));
    let first = unit(parser)?;
    let last = if parser.parse_keyword(Keyword::TO) { unit(parser)? } else { first.clone() };
    Ok(vec![text(format!("{sign}{value}")), text(first), text(last)])
}

/// `TABLE name` or `TABLE (query)`, and the columns of any `PARTITION BY`.
fn table_argument(parser: &mut Parser) -> Parsed {
    let table = if parser.peek_token().token == Token::LParen {
        parser.parse_expr()?
    } else {
        Expr::Identifier(parser.parse_identifier()?)
    };
    let keys = match parser.parse_keywords(&[Keyword::PARTITION, Keyword::BY]) {
        false => Vec::new(),
        true if parser.peek_token().token == Token::LParen => {
            enclosed(parser, |parser| parser.parse_comma_separated(Parser::parse_expr))?
        }
        true => vec![parser.parse_expr()?],
    };
    Ok([vec![table], keys].concat())
}

fn json_value(parser: &mut Parser) -> Parsed {
    let mut args = parser.parse_comma_separated(Parser::parse_expr)?;
    args.push(text(if parser.parse_keyword(Keyword::RETURNING) {
        parser.parse_data_type()?.to_string()
    } else {
        "STRING".into()
    }));
    let mut fallbacks = [[flag(false), null()], [flag(false), null()]];
    while let Some(keyword) = parser.parse_one_of_keywords(&[Keyword::NULL, Keyword::ERROR, Keyword::DEFAULT]) {
        let default = if keyword == Keyword::DEFAULT { parser.parse_expr()? } else { null() };
        parser.expect_keyword_is(Keyword::ON)?;
        let is_error = parser.expect_one_of_keywords(&[Keyword::EMPTY, Keyword::ERROR])? == Keyword::ERROR;
        fallbacks[usize::from(is_error)] = [flag(keyword == Keyword::ERROR), default];
    }
    Ok([args, fallbacks.concat()].concat())
}

fn json_parts(parser: &mut Parser, is_object: bool) -> Parsed {
    let part = |parser: &mut Parser| {
        let has_key_word = is_object && parser.parse_keyword(Keyword::KEY);
        let first = parser.parse_expr()?;
        if !is_object {
            return Ok(vec![first]);
        } else if has_key_word || !parser.consume_token(&Token::Colon) {
            parser.expect_keyword_is(Keyword::VALUE)?;
        }
        Ok(vec![first, parser.parse_expr()?])
    };
    let parts =
        if parser.peek_token().token == Token::RParen { Vec::new() } else { parser.parse_comma_separated(part)? };
    let told = parser.parse_one_of_keywords(&[Keyword::NULL, Keyword::ABSENT]);
    told.map(|_| parser.expect_keywords(&[Keyword::ON, Keyword::NULL])).transpose()?;
    Ok([vec![flag(told.map_or(is_object, |keyword| keyword == Keyword::NULL))], parts.concat()].concat())
}
