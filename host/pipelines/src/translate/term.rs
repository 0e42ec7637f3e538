//! An expression in terms of streams' fields, with none of the names that a query gives along the way.

use arrow::datatypes::DataType;
use datafusion_common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion_common::{DFSchema, ScalarValue};
use datafusion_expr::{BinaryExpr, Expr, Operator, SortExpr};
use xxhash_rust::xxh3::Xxh3;

use crate::functions::aggregates::FRAME_ARGUMENTS;
use crate::functions::cast::rendered;
use crate::scalar::reader;
use crate::types::{SPAN, names_of};
use crate::{Problem, Result};

/// Written out in full, a term could double at each subquery.
const MOST_LETTERS: usize = 200;

/// Two are the same if their digests are. The text is for people.
#[derive(Clone)]
pub struct Term {
    pub digest: u128,
    pub text: String,
}

fn texts(terms: &[Term], between: &str) -> String {
    terms.iter().take(MOST_LETTERS).map(|term| term.text.as_str()).collect::<Vec<_>>().join(between)
}

impl Term {
    pub fn new(head: &str, parts: &[Self], text: &str) -> Self {
        let mut hasher = Xxh3::new();
        hasher.update(&head.len().to_le_bytes());
        hasher.update(head.as_bytes());
        for part in parts {
            hasher.update(&part.digest.to_le_bytes());
        }
        let text = match text.char_indices().nth(MOST_LETTERS) {
            Some((end, _)) => format!("{}...", &text[..end]),
            None => text.to_owned(),
        };
        Self { digest: hasher.digest128(), text }
    }

    pub fn word(word: &str) -> Self {
        Self::new(word, &[], word)
    }

    pub fn call(name: &str, args: &[Self]) -> Self {
        Self::new(name, args, &format!("{name}({})", texts(args, ", ")))
    }

    pub fn list(items: &[Self]) -> Self {
        Self::new(",", items, &texts(items, ", "))
    }

    /// For parts whose order does not count.
    pub fn set(between: &str, mut parts: Vec<Self>) -> Self {
        let text = texts(&parts, between);
        parts.sort_by_key(|part| part.digest);
        Self::new(between, &parts, &text)
    }

    pub fn followed_by(self, words: &str) -> Self {
        let text = format!("{} {words}", self.text);
        Self::new(words, &[self], &text)
    }

    pub fn span(millis: i64) -> Self {
        let units = [("d", 86_400_000), ("h", 3_600_000), ("min", 60_000), ("s", 1000)];
        let (unit, length) = units.into_iter().find(|(_, length)| millis % length == 0).unwrap_or(("ms", 1));
        Self::word(&format!("{} {unit}", millis / length))
    }

    /// An integer is the same in any width, so that a stream's field can be widened.
    fn literal(value: &ScalarValue) -> Result<Self> {
        let (array, data_type) = (value.to_array()?, value.data_type());
        let scalar = reader(&array)(0);
        let (kind, text) = match data_type {
            _ if scalar.is_null() => (String::new(), "NULL".to_owned()),
            SPAN => return Ok(Self::span(scalar.whole() as i64)),
            DataType::Utf8 => (String::new(), format!("'{}'", scalar.text())),
            _ if data_type.is_integer() => (String::new(), scalar.whole().to_string()),
            _ => (names_of([&data_type]), rendered(&scalar, &data_type)),
        };
        // As text, ['a, b'] and ['a', 'b'] are alike.
        let exact = if data_type.is_nested() { postcard::to_stdvec(&crate::kept::Kept::of(&scalar))? } else { vec![] };
        Ok(Self::new(&format!("literal {kind} {text} {}", hex::encode(exact)), &[], &text))
    }
}

/// The terms of a plan's columns, by which those of expressions over it are found.
pub struct Scope<'a> {
    pub schema: &'a DFSchema,
    pub columns: &'a [Term],
}

impl Scope<'_> {
    pub fn terms<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> Result<Vec<Term>> {
        exprs.into_iter().map(|expr| self.term(expr)).collect()
    }

    pub fn term(&self, expr: &Expr) -> Result<Term> {
        Ok(match expr {
            Expr::Alias(alias) => self.term(&alias.expr)?,
            Expr::Column(column) => {
                let index = self.schema.maybe_index_of_column(column);
                self.columns[index.ok_or_else(|| Problem::fault("a column has no source"))?].clone()
            }
            Expr::Literal(value, _) => Term::literal(value)?,
            // It only ever widens an integer.
            Expr::Cast(cast) if cast.field.data_type().is_integer() => self.term(&cast.expr)?,
            Expr::Cast(cast) => cast_to(self.term(&cast.expr)?, &names_of([cast.field.data_type()])),
            Expr::BinaryExpr(binary) => self.binary(binary)?,
            Expr::ScalarFunction(call) => function(call.name(), self.terms(&call.args)?),
            Expr::AggregateFunction(call) => {
                let given = &call.params;
                self.aggregate(call.func.name(), &given.args, given.distinct, given.filter.as_deref())?
            }
            Expr::WindowFunction(call) => {
                let given = &call.params;
                self.aggregate(
                    call.fun.name(),
                    &given.args[FRAME_ARGUMENTS..],
                    given.distinct,
                    given.filter.as_deref(),
                )?
            }
            Expr::InList(test) => {
                let parts = [self.term(&test.expr)?, Term::set(", ", self.terms(&test.list)?)];
                Term::call(if test.negated { "NOT IN" } else { "IN" }, &parts)
            }
            Expr::Case(case) if case.expr.is_some() => Term::call("CASE OF", &self.children(expr)?),
            Expr::Case(_) => Term::call("CASE", &self.children(expr)?),
            Expr::Not(_) => Term::call("NOT", &self.children(expr)?),
            Expr::IsNull(inner) => self.term(inner)?.followed_by("IS NULL"),
            Expr::IsNotNull(inner) => self.term(inner)?.followed_by("IS NOT NULL"),
            other => Term::call(other.variant_name(), &self.children(other)?),
        })
    }

    fn children(&self, expr: &Expr) -> Result<Vec<Term>> {
        let mut children = Vec::new();
        expr.apply_children(|child| {
            children.push(self.term(child)?);
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(children)
    }

    fn binary(&self, binary: &BinaryExpr) -> Result<Term> {
        let operand = |expr: &Expr| -> Result<Term> {
            let term = self.term(expr)?;
            let is_compound = matches!(expr, Expr::BinaryExpr(_));
            Ok(if is_compound { Term { text: format!("({})", term.text), ..term } } else { term })
        };
        let (left, right) = (operand(&binary.left)?, operand(&binary.right)?);
        let (sign, text) = (format!(" {} ", binary.op), format!("{} {} {}", left.text, binary.op, right.text));
        Ok(match binary.op {
            Operator::Eq | Operator::NotEq | Operator::Plus | Operator::Multiply | Operator::And | Operator::Or => {
                Term::set(&sign, vec![left, right])
            }
            Operator::Gt => Term::new(" < ", &[right, left], &text),
            Operator::GtEq => Term::new(" <= ", &[right, left], &text),
            _ => Term::new(&sign, &[left, right], &text),
        })
    }

    fn aggregate(&self, name: &str, args: &[Expr], is_distinct: bool, filter: Option<&Expr>) -> Result<Term> {
        let mut call = Term::call(&name.to_ascii_uppercase(), &self.terms(args)?);
        if is_distinct {
            call = call.followed_by("of DISTINCT values");
        }
        if let Some(filter) = filter {
            let filter = self.term(filter)?;
            let text = format!("{} FILTER (WHERE {})", call.text, filter.text);
            call = Term::new("FILTER", &[call, filter], &text);
        }
        Ok(call)
    }

    pub fn order(&self, sorts: &[SortExpr]) -> Result<Term> {
        let sorted = |sort: &SortExpr| {
            let words = match (sort.asc, sort.nulls_first) {
                (true, true) => "ASC",
                (true, false) => "ASC NULLS LAST",
                (false, true) => "DESC NULLS FIRST",
                (false, false) => "DESC",
            };
            Ok(self.term(&sort.expr)?.followed_by(words))
        };
        Ok(Term::list(&sorts.iter().map(sorted).collect::<Result<Vec<_>>>()?))
    }
}

fn cast_to(value: Term, to: &str) -> Term {
    let text = format!("CAST({} AS {to})", value.text);
    Term::new(&format!("AS {to}"), &[value], &text)
}

fn function(name: &str, args: Vec<Term>) -> Term {
    match &args[..] {
        [row] if name.starts_with('.') => Term::new(name, &args, &format!("{}{name}", row.text)),
        // `TRY_CAST` gives the same for every value that `CAST` has let into the state, and is how a failing one is mended.
        [value] if let Some((_, to)) = name.split_once(" AS ") => cast_to(value.clone(), to),
        [left, right] if !name.contains(char::is_alphabetic) && !matches!(name, "[]" | "||") => {
            Term::new(name, &args, &format!("({} {name} {})", left.text, right.text))
        }
        _ => Term::call(if name == "||" { "CONCAT" } else { name.trim_start_matches('$') }, &args),
    }
}
