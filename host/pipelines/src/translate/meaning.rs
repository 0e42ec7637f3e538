//! What a query's state means: which rows have gone into each part of it, and what has been kept of them.
//!
//! It is found from the optimised plan, since that is what runs: a filter that has been pushed beneath an aggregate has
//! kept rows out of its state. What is computed from the last state is no part of it. It is never stored, so it need
//! only agree with itself within one build.

use datafusion_common::{DFSchema, NullEquality};
use datafusion_expr::utils::split_conjunction;
use datafusion_expr::{Aggregate, Expr, Join, LogicalPlan, Union, UserDefinedLogicalNodeCore, Window};
use stepwell_streams::query::Premise;

use super::shapes::{call_of, limited};
use super::term::{Scope, Term};
use crate::functions::aggregates::FRAME_ARGUMENTS;
use crate::sql::Stored;
use crate::sql::nodes::{Kind, Streaming, Windowing};
use crate::{Problem, Result};

/// Where the rows of a plan come from, and what each column is.
pub struct Lineage {
    pub columns: Vec<Term>,
    /// A stream, or the last operator that has state or several inputs.
    source: Term,
    /// What has been done since, in any order.
    filters: Vec<Term>,
    windows: Vec<Term>,
    unnested: Vec<Term>,
}

type Premises = Vec<(&'static str, Term)>;

impl Lineage {
    fn new(source: Term, columns: Vec<Term>) -> Self {
        Self { columns, source, filters: Vec::new(), windows: Vec::new(), unnested: Vec::new() }
    }

    fn scope<'a>(&'a self, schema: &'a DFSchema) -> Scope<'a> {
        Scope { schema, columns: &self.columns }
    }

    fn premises(&self) -> Premises {
        vec![
            ("input", self.source.clone()),
            ("windows", Term::set(", ", self.windows.clone())),
            ("UNNEST", Term::set(", ", self.unnested.clone())),
            ("filter", Term::set(" AND ", self.filters.clone())),
        ]
    }

    /// Which rows it has.
    pub fn rows(&self) -> Term {
        summary(&self.premises())
    }

    fn stored_columns(&self) -> (&'static str, Term) {
        ("stored columns", Term::list(&self.columns))
    }
}

fn summary(premises: &Premises) -> Term {
    let terms: Vec<Term> = premises.iter().map(|(_, term)| term.clone()).filter(|term| !term.text.is_empty()).collect();
    Term::list(&terms)
}

/// The premises of each state, in the order of the operators.
#[derive(Default)]
pub struct Meaning(pub Vec<Premise>);

impl Meaning {
    pub fn add(&mut self, what: &'static str, term: Term) {
        self.0.push(Premise { what, text: term.text, digest: term.digest });
    }

    /// Gives the source of the operator's own rows.
    fn add_state(&mut self, operator: &str, premises: Premises) -> Term {
        let source = Term::call(operator, &[summary(&premises)]);
        for (what, term) in premises {
            self.add(what, term);
        }
        source
    }

    pub fn trace(&mut self, plan: &LogicalPlan) -> Result<Lineage> {
        match plan {
            LogicalPlan::TableScan(scan)
                if let Some(stored) = (scan.source.as_ref() as &dyn std::any::Any).downcast_ref::<Stored>() =>
            {
                let columns = scan.projected_schema.fields().iter().map(|field| Term::word(field.name()));
                Ok(Lineage::new(Term::word(&stored.name), columns.collect()))
            }
            LogicalPlan::SubqueryAlias(alias) => self.trace(&alias.input),
            LogicalPlan::Projection(projection) => {
                let input = self.trace(&projection.input)?;
                Ok(Lineage { columns: input.scope(projection.input.schema()).terms(&projection.expr)?, ..input })
            }
            LogicalPlan::Filter(filter) => {
                let mut input = self.trace(&filter.input)?;
                if let Some((_, limit)) = limited(filter) {
                    self.add("last rank", Term::word(&limit.to_string()));
                }
                let tests = input.scope(filter.input.schema()).terms(split_conjunction(&filter.predicate))?;
                input.filters.extend(tests);
                Ok(input)
            }
            LogicalPlan::Union(union) => self.union(union),
            LogicalPlan::Aggregate(aggregate) => self.aggregate(aggregate),
            LogicalPlan::Join(join) => self.join(join),
            LogicalPlan::Window(window) => self.over(window),
            LogicalPlan::Extension(extension)
                if let Some(node) = extension.node.as_any().downcast_ref::<Streaming>() =>
            {
                self.streaming(node)
            }
            _ => Err(Problem::fault("a step of the plan has no meaning")),
        }
    }

    fn union(&mut self, union: &Union) -> Result<Lineage> {
        let inputs = union.inputs.iter().map(|input| self.trace(input)).collect::<Result<Vec<_>>>()?;
        let mut inputs: Vec<(Term, Lineage)> = inputs.into_iter().map(|input| (input.rows(), input)).collect();
        inputs.sort_by_key(|(rows, _)| rows.digest);
        let column = |index: usize| {
            Term::call("UNION", &inputs.iter().map(|(_, input)| input.columns[index].clone()).collect::<Vec<_>>())
        };
        let source = Term::set(" UNION ", inputs.iter().map(|(rows, _)| rows.clone()).collect());
        Ok(Lineage::new(source, (0..union.schema.fields().len()).map(column).collect()))
    }

    fn aggregate(&mut self, aggregate: &Aggregate) -> Result<Lineage> {
        let input = self.trace(&aggregate.input)?;
        let scope = input.scope(aggregate.input.schema());
        let (keys, calls) = (scope.terms(&aggregate.group_expr)?, scope.terms(&aggregate.aggr_expr)?);
        let mut premises = input.premises();
        premises.extend([("keys", Term::list(&keys)), ("aggregates", Term::list(&calls))]);
        Ok(Lineage::new(self.add_state("GROUP BY", premises), [keys, calls].concat()))
    }

    fn join(&mut self, join: &Join) -> Result<Lineage> {
        let (left, right) = (self.trace(&join.left)?, self.trace(&join.right)?);
        // The two may be one stream.
        let of_side = |side: &str, input: &Lineage| -> Vec<Term> {
            let named =
                |column: &Term| Term::new(side, std::slice::from_ref(column), &format!("{side}.{}", column.text));
            input.columns.iter().map(named).collect()
        };
        let mut columns = [of_side("left", &left), of_side("right", &right)].concat();
        let schema = join.left.schema().join(join.right.schema())?;
        let scope = Scope { schema: &schema, columns: &columns };
        let equal = if join.null_equality == NullEquality::NullEqualsNull { " IS NOT DISTINCT FROM " } else { " = " };
        let keys = join.on.iter().map(|(a, b)| Ok(Term::set(equal, scope.terms([a, b])?)));
        let tests = scope.terms(join.filter.iter().flat_map(split_conjunction))?;
        let mut premises = [left.premises(), right.premises()].concat();
        premises.extend([
            ("kind of join", Term::word(&join.join_type.to_string().to_ascii_uppercase())),
            ("join keys", Term::list(&keys.collect::<Result<Vec<_>>>()?)),
            ("join condition", Term::set(" AND ", tests)),
            left.stored_columns(),
            right.stored_columns(),
        ]);
        columns.truncate(join.schema.fields().len());
        Ok(Lineage::new(self.add_state("JOIN", premises), columns))
    }

    /// A ranking too.
    fn over(&mut self, window: &Window) -> Result<Lineage> {
        let (input, first) = (self.trace(&window.input)?, &call_of(&window.window_expr[0])?.params);
        let scope = input.scope(window.input.schema());
        let (calls, mut premises) = (scope.terms(&window.window_expr)?, input.premises());
        premises.extend([
            ("PARTITION BY", Term::list(&scope.terms(&first.partition_by)?)),
            ("ORDER BY", scope.order(&first.order_by)?),
            ("frame", frame(&scope, &first.args[..FRAME_ARGUMENTS])?),
            ("functions", Term::list(&calls)),
            input.stored_columns(),
        ]);
        let source = self.add_state("OVER", premises);
        // The same call may stand over another window in a subquery.
        let results = calls.iter().map(|call| Term::new("OVER", &[call.clone(), source.clone()], &call.text));
        let columns = input.columns.into_iter().chain(results).collect();
        Ok(Lineage::new(source, columns))
    }

    fn streaming(&mut self, node: &Streaming) -> Result<Lineage> {
        let mut input = self.trace(&node.input)?;
        let terms = input.scope(node.input.schema()).terms(&node.exprs)?;
        match node.kind {
            // A watermark that has been reached stays true under another delay.
            Kind::Watermark => {}
            Kind::Upsert => {
                let mut premises = input.premises();
                premises.extend([("keys", Term::list(&terms[1..=terms.len() / 2])), input.stored_columns()]);
                input = Lineage::new(self.add_state("CHANGES", premises), input.columns);
            }
            Kind::Unnest { keeps_empty, .. } => {
                let items = Term::call(if keeps_empty { "LEFT JOIN UNNEST" } else { "UNNEST" }, &terms);
                // One array may be unnested twice.
                let earlier = input.unnested.iter().filter(|other| other.digest == items.digest).count();
                for index in 0..node.schema().fields().len() - input.columns.len() {
                    let text = format!("column {} of {}", index + 1, items.text);
                    input.columns.push(Term::new(&format!("{earlier} {index}"), std::slice::from_ref(&items), &text));
                }
                input.unnested.push(items);
            }
            Kind::Windows(windowing) => {
                let windows = windows(windowing, terms);
                let earlier = input.windows.len();
                input.windows.push(windows.clone());
                if matches!(windowing, Windowing::Session { .. }) {
                    let mut premises = input.premises();
                    premises.push(input.stored_columns());
                    input = Lineage::new(self.add_state("SESSION", premises), input.columns);
                }
                for bound in ["window_start", "window_end", "window_time"] {
                    input.columns.push(Term::new(&format!("{earlier} {bound}"), std::slice::from_ref(&windows), bound));
                }
            }
        }
        Ok(input)
    }
}

/// Of its unit, and how far it reaches back.
fn frame(scope: &Scope, args: &[Expr]) -> Result<Term> {
    let terms = scope.terms(args)?;
    let reach = if terms[1].text == "NULL" { "UNBOUNDED" } else { &terms[1].text };
    Ok(Term::new("frame", &terms, &format!("{} {reach} PRECEDING", terms[0].text.trim_matches('\''))))
}

/// `terms` are its time, and a session's keys.
fn windows(windowing: Windowing, mut terms: Vec<Term>) -> Term {
    let (name, lengths, offset) = match windowing {
        Windowing::Sliding { slide, size, offset } if slide == size => ("TUMBLE", vec![size], offset.rem_euclid(size)),
        Windowing::Sliding { slide, size, offset } => ("HOP", vec![slide, size], offset.rem_euclid(slide)),
        Windowing::Growing { step, size, offset } => ("CUMULATE", vec![step, size], offset.rem_euclid(size)),
        Windowing::Session { gap } => ("SESSION", vec![gap], 0),
    };
    terms.extend(lengths.into_iter().chain((offset != 0).then_some(offset)).map(Term::span));
    Term::call(name, &terms)
}
