//! A call that is being bound: its arguments' types, and the ways to give it a body.

use arrow::datatypes::DataType;
use datafusion_common::ScalarValue;
use datafusion_expr::Expr;

use super::{cast, kernel, limits};
use crate::problem::problem;
use crate::scalar::Scalar;
use crate::types::{MOMENT, common, names_of};
use crate::{Problem, Result};

/// Names with spaces between them, and what binds a call of any of them.
pub type Table = &'static [(&'static str, fn(Call) -> Result<Expr>)];

pub fn literal_text(expr: &Expr) -> Option<&str> {
    expr.as_literal()?.try_as_str()?
}

pub fn literal_whole(expr: &Expr) -> Option<i64> {
    match expr.as_literal()? {
        ScalarValue::Int32(whole) => whole.map(Into::into),
        ScalarValue::Int64(whole) | ScalarValue::DurationMillisecond(whole) => *whole,
        _ => None,
    }
}

#[derive(Clone)]
pub struct Call {
    pub name: String,
    pub args: Vec<Expr>,
    pub types: Vec<DataType>,
}

impl Call {
    pub fn new(name: &str, args: impl IntoIterator<Item = (Expr, DataType)>) -> Self {
        let (args, types) = args.into_iter().unzip();
        Self { name: name.to_owned(), args, types }
    }

    pub(super) fn arg(&self, index: usize) -> (Expr, DataType) {
        (self.args[index].clone(), self.types[index].clone())
    }

    pub(super) fn mismatch(&self, fix: &str) -> Problem {
        problem(format!("{} cannot take ({})", self.name.trim_start_matches('$'), names_of(&self.types)), fix)
    }

    /// A letter for each argument: `s`tring, `i`nteger, `n`umber, `d`ouble, `t`imestamp, `b`oolean, `l`ist, `m`ap or
    /// `a`ny. One in upper case may be left out, and `*` repeats the last.
    pub fn takes(mut self, letters: &str) -> Result<Self> {
        let (listed, repeats) = letters.strip_suffix('*').map_or((letters, false), |listed| (listed, true));
        let noun = |letter: char| {
            let nouns = ["STRING", "INT", "a number", "a number", "TIMESTAMP", "BOOLEAN", "ARRAY", "MAP"];
            let noun = "sindtblm".find(letter.to_ascii_lowercase()).map_or("a value", |index| nouns[index]);
            if letter.is_ascii_uppercase() { format!("[{noun}]") } else { noun.to_owned() }
        };
        let wanted = listed.chars().map(noun).chain(repeats.then(|| "...".to_owned())).collect::<Vec<_>>().join(", ");
        let refusal = self.mismatch(&format!("give it ({wanted}), with CAST where needed"));
        if self.args.len() < listed.chars().filter(char::is_ascii_lowercase).count()
            || (!repeats && self.args.len() > listed.len())
        {
            return Err(refusal);
        }
        for index in 0..self.args.len() {
            let given = &self.types[index];
            let target = match (listed.as_bytes()[index.min(listed.len() - 1)].to_ascii_lowercase(), given) {
                (b'a', _) | (b'l', DataType::List(_)) | (b'm', DataType::Map(..)) | (b't', DataType::Timestamp(..)) => {
                    continue;
                }
                (b's', DataType::Utf8 | DataType::Null) => DataType::Utf8,
                (b'b', DataType::Boolean | DataType::Null) => DataType::Boolean,
                (b't', DataType::Date32 | DataType::Null) => MOMENT,
                (b'i' | b'n', DataType::Null) => DataType::Int32,
                (b'i', _) if given.is_integer() => continue,
                (b'n', _) if given.is_numeric() => continue,
                (b'd', _) if given.is_numeric() || given.is_null() => DataType::Float64,
                _ => return Err(refusal),
            };
            self.convert(index, &target)?;
        }
        Ok(self)
    }

    pub(super) fn convert(&mut self, index: usize, to: &DataType) -> Result<()> {
        let from = std::mem::replace(&mut self.types[index], to.clone());
        self.args[index] = cast::implicit(std::mem::take(&mut self.args[index]), &from, to)?;
        Ok(())
    }

    /// Converts these arguments to the one type that they all fit.
    pub(super) fn unify(&mut self, indexes: impl Iterator<Item = usize> + Clone) -> Result<DataType> {
        let shared = indexes.clone().try_fold(DataType::Null, |shared, index| common(&shared, &self.types[index]));
        let shared = shared.ok_or_else(|| self.mismatch("CAST its values to one type"))?;
        indexes.into_iter().try_for_each(|index| self.convert(index, &shared))?;
        Ok(shared)
    }

    pub(super) fn text_at(&self, index: usize) -> Result<&str> {
        self.args
            .get(index)
            .and_then(literal_text)
            .ok_or_else(|| self.mismatch(&format!("write argument {} as text in quotes", index + 1)))
    }

    /// Null if any argument is.
    pub(super) fn gives(
        self,
        returns: DataType,
        body: impl for<'a> Fn(&[Scalar<'a>]) -> Scalar<'a> + Send + Sync + 'static,
    ) -> Result<Expr> {
        self.tries(returns, move |args| Ok(body(args)))
    }

    pub(super) fn tries(
        self,
        returns: DataType,
        body: impl for<'a> Fn(&[Scalar<'a>]) -> Result<Scalar<'a>> + Send + Sync + 'static,
    ) -> Result<Expr> {
        self.with_nulls(
            returns,
            move |args| if args.iter().any(Scalar::is_null) { Ok(Scalar::Null) } else { body(args) },
        )
    }

    pub(super) fn with_nulls(
        self,
        returns: DataType,
        body: impl for<'a> Fn(&[Scalar<'a>]) -> Result<Scalar<'a>> + Send + Sync + 'static,
    ) -> Result<Expr> {
        Ok(kernel::by_row(&self.name, self.args, returns, false, Box::new(body)))
    }

    /// For one whose value differs each time.
    pub(super) fn varies(
        self,
        returns: DataType,
        body: impl for<'a> Fn(&[Scalar<'a>]) -> Scalar<'a> + Send + Sync + 'static,
    ) -> Result<Expr> {
        Ok(kernel::by_row(&self.name, self.args, returns, true, Box::new(move |args| Ok(body(args)))))
    }

    /// For one whose argument at `index` is a pattern. A literal is compiled, and so checked, at once.
    pub(super) fn compiles<P: Send + Sync + 'static>(
        self,
        index: usize,
        compile: impl Fn(&str) -> Result<P> + Send + Sync + 'static,
        returns: DataType,
        body: impl for<'a> Fn(&P, &[Scalar<'a>]) -> Result<Scalar<'a>> + Send + Sync + 'static,
    ) -> Result<Expr> {
        let compile = move |text: &str| compile(limits::pattern(text)?);
        if let Some(pattern) = literal_text(&self.args[index]).map(&compile).transpose()? {
            return self.tries(returns, move |args| body(&pattern, args));
        }
        let last = parking_lot::Mutex::new(None::<(String, P)>);
        self.tries(returns, move |args| {
            let (text, mut last) = (args[index].text(), last.lock());
            let known = last.take().filter(|(known, _)| known == text);
            let (_, pattern) =
                last.insert(known.map_or_else(|| compile(text).map(|made| (text.to_owned(), made)), Ok)?);
            body(pattern, args)
        })
    }

    /// Gives the argument at `index` this text, if it is left out.
    pub(super) fn or_text(mut self, index: usize, text: &str) -> Self {
        if self.args.len() == index {
            self.args.push(datafusion_expr::lit(text));
            self.types.push(DataType::Utf8);
        }
        self
    }
}
