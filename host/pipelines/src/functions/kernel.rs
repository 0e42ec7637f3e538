//! A bound function, as DataFusion calls it. Every call passes through here, and is held to its limits and its budget.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use arrow::array::{ArrayRef, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Field, Schema};
use datafusion_common::config::ConfigOptions;
use datafusion_common::tree_node::{Transformed, TreeNode};
use datafusion_expr::expr::ScalarFunction;
use datafusion_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, TypeSignature, Volatility,
};
use datafusion_physical_expr::expressions::{CaseExpr, Literal};
use datafusion_physical_expr::{PhysicalExpr, ScalarFunctionExpr};

use super::limits::{self, MOST_VALUE_BYTES};
use crate::problem::PAST_LIMIT;
use crate::scalar::{Scalar, array_of, reader};
use crate::sizes::Size;
use crate::{Problem, Result, budget};

/// DataFusion may copy a smaller constant for each row unwatched.
const LARGE_CONSTANT_BYTES: usize = 512;

static NO_OPTIONS: LazyLock<Arc<ConfigOptions>> = LazyLock::new(Arc::default);

/// Takes the arguments, in which a constant has one row, and the number of rows.
type Body = Box<dyn Fn(&[ArrayRef], usize) -> Result<ArrayRef> + Send + Sync>;
pub type RowBody = Box<dyn for<'a> Fn(&[Scalar<'a>]) -> Result<Scalar<'a>> + Send + Sync>;

/// Its name says all that its body does, given the same arguments.
struct Kernel {
    name: String,
    returns: DataType,
    signature: Signature,
    body: Body,
}

impl std::fmt::Debug for Kernel {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(&self.name)
    }
}

impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        (&self.name, &self.returns) == (&other.name, &other.returns)
    }
}

impl Eq for Kernel {}

impl Hash for Kernel {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl ScalarUDFImpl for Kernel {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> datafusion_common::Result<DataType> {
        Ok(self.returns.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> datafusion_common::Result<ColumnarValue> {
        let arrays = call.args.into_iter().map(|arg| match arg {
            ColumnarValue::Array(array) => Ok(array),
            ColumnarValue::Scalar(constant) => constant.to_array(),
        });
        budget::check()?;
        let made = (self.body)(&arrays.collect::<Result<Vec<_>, _>>()?, call.number_rows).map_err(|problem| {
            let name = if self.name.contains(" AS ") { "CAST" } else { self.name.trim_start_matches('$') };
            if problem.has_code(PAST_LIMIT) { problem.within(name) } else { problem }
        })?;
        budget::hold(&made)?;
        Ok(ColumnarValue::Array(made))
    }
}

pub fn any_arguments(volatility: Volatility) -> Signature {
    Signature::one_of(vec![TypeSignature::Nullary, TypeSignature::VariadicAny], volatility)
}

fn function(name: &str, returns: DataType, is_volatile: bool, body: Body) -> Arc<ScalarUDF> {
    let signature = any_arguments(if is_volatile { Volatility::Volatile } else { Volatility::Immutable });
    Arc::new(Kernel { name: name.to_owned(), returns, signature, body }.into())
}

/// One that only carries its name, until a later stage of planning puts something in its place.
pub fn marker(name: &str, returns: DataType) -> Arc<ScalarUDF> {
    let misplaced = crate::problem::problem(format!("{name} cannot stand here"), "use it as the page on SQL shows");
    function(name, returns, false, Box::new(move |_, _| Err(misplaced.clone())))
}

/// A constant has one row.
pub fn spread(array: &ArrayRef, count: usize) -> Result<ArrayRef> {
    if array.len() == count {
        return Ok(array.clone());
    }
    budget::make_room(Size::of(array).bytes.saturating_mul(count))?;
    Ok(take(array, &UInt32Array::from_value(0, count), None)?)
}

/// Passes the large arrays that DataFusion would make by itself through a kernel, so that they count too: the result of
/// a `CASE`, and a constant that is copied for each row.
pub fn watched(formula: Arc<dyn PhysicalExpr>, schema: &Schema) -> Result<Arc<dyn PhysicalExpr>> {
    let is_call = formula.is::<ScalarFunctionExpr>();
    let inner = formula.map_children(|child| {
        let stays_single = is_call && child.is::<Literal>();
        Ok(if stays_single { Transformed::no(child) } else { Transformed::yes(watched(child, schema)?) })
    });
    let formula = inner?.data;
    let is_large_constant =
        formula.downcast_ref::<Literal>().is_some_and(|literal| literal.value().size() > LARGE_CONSTANT_BYTES);
    if !is_large_constant && !formula.is::<CaseExpr>() {
        return Ok(formula);
    }
    let returns = formula.data_type(schema)?;
    if returns.is_primitive() || returns == DataType::Boolean {
        return Ok(formula);
    }
    let kernel = function("$WATCHED", returns.clone(), false, Box::new(|arrays, count| spread(&arrays[0], count)));
    let (field, options) = (Field::new("", returns, true).into(), NO_OPTIONS.clone());
    Ok(Arc::new(ScalarFunctionExpr::new("$WATCHED", kernel, vec![formula], field, options)))
}

pub fn by_array(name: &str, args: Vec<Expr>, returns: DataType, body: Body) -> Expr {
    Expr::ScalarFunction(ScalarFunction::new_udf(function(name, returns, false, body), args))
}

pub fn by_row(name: &str, args: Vec<Expr>, returns: DataType, is_volatile: bool, body: RowBody) -> Expr {
    let data_type = returns.clone();
    let each_row = move |arrays: &[ArrayRef], count: usize| {
        limits::check_arguments(arrays, count)?;
        let readers: Vec<_> = arrays.iter().map(|array| reader(array)).collect();
        let mut row: Vec<Scalar> = readers.iter().map(|read| if count > 0 { read(0) } else { Scalar::Null }).collect();
        let varying: Vec<usize> = (0..arrays.len()).filter(|index| arrays[*index].len() > 1).collect();
        let (mut results, mut bytes) = (Vec::with_capacity(count), 0);
        for index in 0..count {
            budget::begin_call()?;
            varying.iter().for_each(|column| row[*column] = readers[*column](index));
            let result = body(&row)?;
            bytes += if matches!(result, Scalar::Whole(_) | Scalar::Null) { 0 } else { limits::check_result(&result)? };
            if bytes > MOST_VALUE_BYTES {
                return Err(Problem::too_large());
            }
            results.push(result);
        }
        array_of(&data_type, results.iter())
    };
    Expr::ScalarFunction(ScalarFunction::new_udf(function(name, returns, is_volatile, Box::new(each_row)), args))
}

/// The name and arguments of a bound call.
pub fn called(expr: &Expr) -> Option<(&str, &[Expr])> {
    match expr {
        Expr::Alias(alias) => called(&alias.expr),
        Expr::ScalarFunction(call) => Some((call.name(), &call.args)),
        _ => None,
    }
}
