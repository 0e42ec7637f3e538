//! Fits a query's result to the stream that it is written to.

use arrow::datatypes::DataType;
use datafusion_common::ScalarValue;
use datafusion_expr::{Expr, lit};
use stepwell_config::source::one_of;
use stepwell_config::streams::Column;
use stepwell_streams::query::Premise;

use super::meaning::Meaning;
use super::term::Term;
use super::{Input, Program, Role};
use crate::Result;
use crate::codec::Codec;
use crate::functions::cast::{Mode, cast};
use crate::operators::sink::{Changes, Standing};
use crate::operators::stateless::Project;
use crate::problem::problem;
use crate::sql::{Statement, Target};
use crate::state::Keyed;
use crate::types::{engine_type, is_assignable, kind_of, names_of};

pub struct Output {
    /// The stream's, or for a preview the query's own.
    pub fields: Vec<Column>,
    /// For a result that is updated.
    pub key: Option<Vec<usize>>,
    /// For a change stream, and for the preview of a result that is updated.
    pub changes: Option<Changes>,
    /// Of all the query's state.
    pub premises: Vec<Premise>,
}

impl Output {
    fn appending(fields: Vec<Column>) -> Self {
        Self { fields, key: None, changes: None, premises: Vec::new() }
    }
}

pub fn output(statement: &Statement) -> Result<(Program, Output)> {
    let mut program = Program::default();
    let input = program.input(&statement.plan)?;
    let mut output = match &statement.target {
        Some(target) => program.write_to(target, &input).map_err(|problem| problem.at(target.place))?,
        None => program.preview(&input)?,
    };
    let mut meaning = Meaning::default();
    let lineage = meaning.trace(&statement.plan)?;
    if let Some(target) = &statement.target
        && let Some(Changes { key, standing: Some(standing), .. }) = &mut output.changes
    {
        let column = |source: Option<usize>| source.map_or(Term::word("NULL"), |index| lineage.columns[index].clone());
        let columns: Vec<Term> = sources(target, lineage.columns.len())?.into_iter().map(column).collect();
        let key: Vec<Term> = key.iter().map(|index| columns[*index].clone()).collect();
        meaning.add("primary key", Term::list(&key));
        standing.form = Term::list(&[Term::list(&columns), lineage.rows()]).digest as u32;
    }
    output.premises = meaning.0;
    Ok((program, output))
}

/// For each of the stream's fields, the index of the query's column that fills it.
fn sources(target: &Target, given: usize) -> Result<Vec<Option<usize>>> {
    let fields = &target.spec.schema.columns;
    let all = || fields.iter().map(|field| field.name.as_str());
    if let Some(unknown) = target.columns.iter().find(|named| all().all(|name| name != named.value)) {
        return Err(problem(
            format!("`{}` has no physical field `{}`", target.name, unknown.value),
            one_of(&unknown.value, all()),
        )
        .at(unknown.span.start));
    }
    let names: Vec<&str> = if target.columns.is_empty() {
        all().collect()
    } else {
        target.columns.iter().map(|named| named.value.as_str()).collect()
    };
    if names.len() != given {
        return Err(problem(
            format!("the query has {given} columns, and `{}` takes {}", target.name, names.len()),
            format!("select {}, in that order", names.join(", ")),
        ));
    }
    Ok(all().map(|name| names.iter().position(|listed| *listed == name)).collect())
}

fn standing(types: &[DataType], is_steady: impl Fn(usize) -> bool, keys: &Codec) -> Result<Standing> {
    let (rows, steady): (_, Vec<usize>) =
        (Codec::new(types.to_vec())?, (0..types.len()).filter(|index| is_steady(*index)).collect());
    let identities = Codec::new(steady.iter().map(|index| types[*index].clone()))?;
    Ok(Standing { state: Keyed::new(format!("output{keys}{rows}{steady:?}"), true), rows, steady, identities, form: 0 })
}

impl Program {
    fn write_to(&mut self, target: &Target, input: &Input) -> Result<Output> {
        let (fields, stream) = (target.spec.schema.columns.clone(), &target.name);
        let (sources, mut exprs) = (sources(target, input.schema.fields().len())?, Vec::new());
        for (field, source) in fields.iter().zip(&sources) {
            let (name, to) = (&field.name, &field.data_type);
            let Some((table, given)) = source.map(|index| input.schema.qualified_field(index)) else {
                to.is_nullable
                    .then_some(())
                    .ok_or_else(|| problem(format!("`{name}` is NOT NULL, and is left out"), "give it a value"))?;
                exprs.push(lit(ScalarValue::try_from(engine_type(&to.kind))?));
                continue;
            };
            if !is_assignable(given.data_type(), &engine_type(&to.kind)) {
                let cause = format!(
                    "the column `{}` is {}, which does not fit `{name}` of `{stream}`, a {}",
                    given.name(),
                    names_of([given.data_type()]),
                    to.kind
                );
                return Err(problem(cause, "columns go by their order; move it, or CAST it").near(given.name()));
            }
            exprs.push(cast(Expr::from((table, given)), given.data_type(), to.kind.clone(), Mode::Store)?);
        }
        self.push(1, Project(input.formulas(&exprs)?));
        if !target.spec.is_change {
            let fix = format!("give `{stream}` a primary key to make it a change stream, or use a window");
            let refusal =
                |cause| Err(problem(format!("{cause} updates its results, and `{stream}` is an append stream"), fix));
            return input.flow.updated_by.map_or(Ok(Output::appending(fields)), refusal);
        }
        let types: Vec<DataType> = fields.iter().map(|field| engine_type(&field.data_type.kind)).collect();
        let key: Vec<usize> =
            (0..fields.len()).filter(|index| target.spec.key.contains(&fields[*index].name)).collect();
        let is_steady = |index: usize| sources[index].is_none_or(|source| input.flow.roles[source] != Role::Unsteady);
        if !key.iter().all(|index| is_steady(*index)) {
            return Err(problem(
                "the primary key would differ when a row is updated",
                "make it of no NOW(), RAND() or UUID()",
            ));
        }
        let keeps_apart = |source: usize, index: usize| {
            sources[index] == Some(source)
                && (types[index].is_integer() || types[index] == *input.schema.field(source).data_type())
        };
        let is_unique = input
            .flow
            .key
            .as_ref()
            .is_some_and(|own| own.iter().all(|source| key.iter().any(|index| keeps_apart(*source, *index))));
        let keys = Codec::new(key.iter().map(|index| types[*index].clone()))?;
        let standing =
            (input.flow.updated_by.is_some() && !is_unique).then(|| standing(&types, is_steady, &keys)).transpose()?;
        let changes = Changes {
            key: key.clone(),
            envelope: stepwell_streams::schema_of(&target.spec.envelope(&fields)),
            keys,
            standing,
        };
        Ok(Output { key: Some(key), changes: Some(changes), ..Output::appending(fields) })
    }

    fn preview(&mut self, input: &Input) -> Result<Output> {
        let mut fields: Vec<Column> = Vec::new();
        for field in input.schema.fields() {
            let mut names =
                [field.name().clone()].into_iter().chain((0..).map(|number| format!("{}{number}", field.name())));
            let name = names.find(|name| fields.iter().all(|earlier| earlier.name != *name)).unwrap_or_default();
            fields.push(Column::new(&name, kind_of(field.data_type()).nullable()));
        }
        let typed =
            input.schema.iter().zip(&fields).map(|(given, field)| {
                cast(given.into(), given.1.data_type(), field.data_type.kind.clone(), Mode::Store)
            });
        self.push(1, Project(input.formulas(&typed.collect::<Result<Vec<_>>>()?)?));
        if input.flow.updated_by.is_none() {
            return Ok(Output::appending(fields));
        }
        let types: Vec<DataType> = fields.iter().map(|field| engine_type(&field.data_type.kind)).collect();
        let is_steady = |index: usize| input.flow.roles[index] != Role::Unsteady;
        let steady: Vec<usize> = (0..fields.len()).filter(|index| is_steady(*index)).collect();
        let keys = Codec::new(steady.iter().map(|index| types[*index].clone()))?;
        let changes = Changes {
            key: steady.clone(),
            standing: Some(standing(&types, is_steady, &keys)?),
            envelope: stepwell_streams::schema_of(&[]),
            keys,
        };
        Ok(Output {
            key: Some(input.flow.key.clone().filter(|key| !key.is_empty()).unwrap_or(steady)),
            changes: Some(changes),
            ..Output::appending(fields)
        })
    }
}
