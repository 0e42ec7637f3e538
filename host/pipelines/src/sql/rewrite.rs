//! Makes every operator a call whose name carries its place, and refuses the syntax that has no meaning here.

use std::collections::HashSet;
use std::ops::ControlFlow;

use datafusion_sql::sqlparser::ast::*;
use datafusion_sql::sqlparser::tokenizer::{Location, Span};

use super::parser::parser;
use crate::dialect::{arguments, call, flag, null, text};
use crate::plan_size::BYTES_IN_A_NODE;
use crate::problem::{problem, unsupported};
use crate::{Problem, Result, budget};

const MOST_DEPTH: usize = 300;

/// A name as [`rewrite`] leaves it: its own, whether it has an `OVER`, and where it stands.
pub fn parts_of_name(name: &str) -> Option<(&str, bool, Location)> {
    let (own, place) = name.rsplit_once('@')?;
    let (line, column) = place.split_once(':')?;
    Some((
        own.trim_end_matches(" OVER"),
        own.ends_with(" OVER"),
        Location::new(line.parse().ok()?, column.parse().ok()?),
    ))
}

pub fn rewrite(node: &mut impl VisitMut) -> Result<()> {
    node.visit(&mut Rewriter::default()).break_value().map_or(Ok(()), Err)
}

#[derive(Default)]
struct Rewriter {
    depth: usize,
    /// Of each `SELECT` that it is in.
    windows: Vec<Vec<NamedWindowDefinition>>,
}

fn flow(result: Result<()>) -> ControlFlow<Problem> {
    result.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}

impl VisitorMut for Rewriter {
    type Break = Problem;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Problem> {
        flow(prepare_query(query))
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Problem> {
        self.windows.push(std::mem::take(&mut select.named_window));
        flow(prepare_select(select))
    }

    fn post_visit_select(&mut self, _: &mut Select) -> ControlFlow<Problem> {
        self.windows.pop();
        ControlFlow::Continue(())
    }

    /// The parser knows `UNNEST` only in its own dialects.
    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<Problem> {
        if let TableFactor::Table { name, alias, args: Some(given), with_ordinality, .. } = table
            && name.to_string().eq_ignore_ascii_case("UNNEST")
            && let [FunctionArg::Unnamed(FunctionArgExpr::Expr(array))] = &given.args[..]
        {
            *table = TableFactor::UNNEST {
                alias: alias.take(),
                array_exprs: vec![array.clone()],
                with_offset: false,
                with_offset_alias: None,
                with_ordinality: *with_ordinality,
            };
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Problem> {
        self.depth += 1;
        if self.depth > MOST_DEPTH {
            return ControlFlow::Break(problem(
                "an expression nests more than 300 deep",
                "use IN for a long list, or a subquery for its parts",
            ));
        }
        // A named window is copied for each use, and one in `GROUP BY` for each of its bounds.
        let text_bytes = match expr {
            Expr::Value(ValueWithSpan { value: Value::SingleQuotedString(text), .. }) => text.len(),
            Expr::Identifier(name) => name.value.len(),
            _ => 0,
        };
        flow(budget::spend(2 * BYTES_IN_A_NODE + text_bytes))?;
        flow(plain(std::mem::replace(expr, null())).and_then(|plain| self.placed(plain)).map(|placed| *expr = placed))
    }

    fn post_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<Problem> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }
}

/// A set operation becomes a table function, whose inputs' types are then made to agree.
fn prepare_query(query: &mut Query) -> Result<()> {
    let fix = "a stream has no end; use ROW_NUMBER for the first few";
    if let Some(order) = &query.order_by {
        return Err(unsupported("ORDER BY", fix).at(order.span().start));
    } else if query.limit_clause.is_some() || query.fetch.is_some() {
        return Err(unsupported("a limit on rows", fix).near(if query.fetch.is_some() { "FETCH" } else { "LIMIT" }));
    } else if query.with.as_ref().is_some_and(|with| with.recursive) {
        return Err(unsupported("RECURSIVE", "write each step out").near("RECURSIVE"));
    }
    let SetExpr::SetOperation { op, set_quantifier, .. } = &*query.body else { return Ok(()) };
    let (name, quantifier) = (op.to_string(), *set_quantifier);
    let mut outer = parser("SELECT * FROM t")?.parse_query()?;
    let template = outer.clone();
    let subquery = |body| Expr::Subquery(Box::new(Query { body, ..*template.clone() }));
    let (mut body, mut inputs) = (std::mem::replace(&mut query.body, template.body.clone()), Vec::new());
    loop {
        match *body {
            SetExpr::SetOperation { left, op, set_quantifier, right }
                if op.to_string() == name && set_quantifier == quantifier =>
            {
                inputs.push(subquery(right));
                body = left;
            }
            _ => break inputs.push(subquery(body)),
        }
    }
    inputs.reverse();
    if let SetExpr::Select(select) = &mut *outer.body {
        let name = format!("${name} {quantifier}");
        select.from[0].relation =
            TableFactor::TableFunction { expr: call(name.trim(), Span::empty(), inputs), alias: None };
    }
    query.body = outer.body;
    Ok(())
}

fn prepare_select(select: &mut Select) -> Result<()> {
    let place = select.select_token.0.span.start;
    let joins = || select.from.iter().flat_map(|from| &from.joins);
    if let Some(join) = joins().find(|join| {
        use JoinOperator::*;
        let (Join(how) | Inner(how) | Left(how) | LeftOuter(how) | Right(how) | RightOuter(how) | FullOuter(how)
        | CrossJoin(how)) = &join.join_operator
        else {
            return true;
        };
        !matches!(how, JoinConstraint::On(_) | JoinConstraint::None)
    }) {
        return Err(
            unsupported("this kind of join", "write an inner or outer JOIN with ON").at(join.relation.span().start)
        );
    } else if select.qualify.is_some()
        || matches!(select.distinct, Some(Distinct::On(_)))
        || matches!(select.group_by, GroupByExpr::All(_))
    {
        return Err(unsupported("QUALIFY, DISTINCT ON or GROUP BY ALL", "use a subquery").at(place));
    }
    let mut taken = HashSet::new();
    for (index, item) in select.projection.iter_mut().enumerate() {
        let (expr, written) = match item {
            SelectItem::ExprWithAlias { expr, alias } => (expr, alias.value.clone()),
            SelectItem::UnnamedExpr(expr) => {
                let own = match &*expr {
                    Expr::Identifier(name) => Some(name),
                    Expr::CompoundIdentifier(names) => names.last(),
                    Expr::CompoundFieldAccess { access_chain, .. }
                        if let Some(AccessExpr::Dot(Expr::Identifier(name))) = access_chain.last() =>
                    {
                        Some(name)
                    }
                    _ => None,
                };
                let name = own.map_or_else(|| format!("EXPR${index}"), |name| name.value.clone());
                (expr, name)
            }
            _ => continue,
        };
        // As in Flink, a name that stands twice gets a number.
        let mut names = [written.clone()].into_iter().chain((0..).map(|number| format!("{written}{number}")));
        let alias = Ident::with_quote('`', names.find(|name| taken.insert(name.clone())).unwrap_or_default());
        *item = SelectItem::ExprWithAlias { expr: std::mem::replace(expr, null()), alias };
    }
    if let GroupByExpr::Expressions(keys, _) = &mut select.group_by {
        *keys = std::mem::take(keys).into_iter().flat_map(group_keys).collect();
    }
    Ok(())
}

/// `GROUP BY TUMBLE(...)` groups by what `TUMBLE_START(...)` and its like give.
fn group_keys(key: Expr) -> Vec<Expr> {
    match key {
        Expr::Tuple(keys) => keys,
        Expr::Function(window)
            if ["TUMBLE", "HOP", "SESSION"].contains(&window.name.to_string().to_ascii_uppercase().as_str()) =>
        {
            let name = |bound| vec![Ident::with_span(window.name.span(), format!("{}_{bound}", window.name))].into();
            ["START", "END", "ROWTIME"]
                .map(|bound| Expr::Function(Function { name: name(bound), ..window.clone() }))
                .into()
        }
        other => vec![other],
    }
}

/// Where an expression starts. Its whole span would take a walk of all of it.
fn start_of(expr: &Expr) -> Span {
    match expr {
        Expr::BinaryOp { left, .. } => {
            let mut first = left;
            while let Expr::BinaryOp { left, .. } = &**first {
                first = left;
            }
            start_of(first)
        }
        Expr::Function(function) => function.name.span(),
        Expr::Case { case_token, .. } => case_token.0.span,
        Expr::Nested(inner) | Expr::UnaryOp { expr: inner, .. } => start_of(inner),
        other => other.span(),
    }
}

/// A call, or one of the few forms that DataFusion plans itself.
fn plain(expr: Expr) -> Result<Expr> {
    use Expr::*;
    let span = start_of(&expr);
    let to = |name: &str, args: Vec<Expr>| call(name, span, args);
    let unless = |is_negated: bool, test: Expr| if is_negated { to("$NOT", vec![test]) } else { test };
    let optional = |args: Vec<Option<Box<Expr>>>| args.into_iter().flatten().map(|arg| *arg).collect::<Vec<_>>();
    Ok(match expr {
        Nested(inner) | UnaryOp { op: UnaryOperator::Plus, expr: inner } => return plain(*inner),
        Value(ValueWithSpan { value: self::Value::Number(digits, _), .. }) => to("$NUMBER", vec![text(digits)]),
        Value(ValueWithSpan { value: self::Value::UnicodeStringLiteral(value), .. }) => text(value),
        Value(ValueWithSpan { value: self::Value::DoubleQuotedString(_), .. }) => {
            return Err(problem(
                "double quotes have no meaning here",
                "put names in `backticks`, and text in 'single quotes'",
            )
            .at(span.start));
        }
        UnaryOp { op: UnaryOperator::Minus, expr } => match *expr {
            Value(ValueWithSpan { value: self::Value::Number(digits, _), .. }) => {
                to("$NUMBER", vec![text(format!("-{digits}"))])
            }
            other => to("$NEGATIVE", vec![other]),
        },
        UnaryOp { op: UnaryOperator::Not, expr } => to("$NOT", vec![*expr]),
        BinaryOp { left, op: op @ (BinaryOperator::And | BinaryOperator::Or), right } => {
            to(&format!("${op}"), vec![*left, *right])
        }
        BinaryOp { left, op, right } => to(&op.to_string(), vec![*left, *right]),
        IsTrue(test) => to("$TRUE", vec![*test]),
        IsFalse(test) => to("$FALSE", vec![*test]),
        IsNotTrue(test) => unless(true, to("$TRUE", vec![*test])),
        IsNotFalse(test) => unless(true, to("$FALSE", vec![*test])),
        IsUnknown(test) => IsNull(test),
        IsNotUnknown(test) => IsNotNull(test),
        IsDistinctFrom(left, right) => to("$DISTINCT", vec![*left, *right]),
        IsNotDistinctFrom(left, right) => unless(true, to("$DISTINCT", vec![*left, *right])),
        IsJson { expr, kind, unique_keys: None, negated } => {
            unless(negated, to("$IS_JSON", vec![*expr, text(kind.map(|kind| kind.to_string()).unwrap_or_default())]))
        }
        InList { expr, list, negated } => unless(negated, to("$IN", [vec![*expr], list].concat())),
        Between { expr, negated, low, high } => unless(negated, to("$BETWEEN", vec![*expr, *low, *high])),
        Like { negated, any: false, expr, pattern, escape_char } => {
            unless(negated, to("$LIKE", optional(vec![Some(expr), Some(pattern), escape_char])))
        }
        SimilarTo { negated, expr, pattern, escape_char } => {
            unless(negated, to("$SIMILAR", optional(vec![Some(expr), Some(pattern), escape_char])))
        }
        Position { expr, r#in } => to("POSITION", vec![*expr, *r#in]),
        Substring { expr, substring_from, substring_for, .. } => {
            to("SUBSTRING", optional(vec![Some(expr), substring_from, substring_for]))
        }
        Overlay { expr, overlay_what, overlay_from, overlay_for } => {
            to("OVERLAY", optional(vec![Some(expr), Some(overlay_what), Some(overlay_from), overlay_for]))
        }
        Trim { trim_where, trim_what, expr, trim_characters: None } => {
            let name = match trim_where {
                Some(TrimWhereField::Leading) => "LTRIM",
                Some(TrimWhereField::Trailing) => "RTRIM",
                _ => "BTRIM",
            };
            to(name, optional(vec![Some(expr), trim_what]))
        }
        Tuple(fields) => to("ROW", fields),
        Case { operand, conditions, else_result, .. } => {
            let (name, branches) = (
                if operand.is_some() { "$SWITCH" } else { "$CASE" },
                conditions.into_iter().flat_map(|each| [each.condition, each.result]),
            );
            to(
                name,
                operand
                    .map(|operand| *operand)
                    .into_iter()
                    .chain(branches)
                    .chain([else_result.map_or_else(null, |result| *result)])
                    .collect(),
            )
        }
        CompoundFieldAccess { root, access_chain } => {
            access_chain.into_iter().try_fold(*root, |holder, step| match (holder, step) {
                (Identifier(first), AccessExpr::Dot(Identifier(name))) => Ok(CompoundIdentifier(vec![first, name])),
                (holder, AccessExpr::Dot(Identifier(name))) => Ok(to("$FIELD", vec![holder, text(name.value)])),
                (holder, AccessExpr::Subscript(Subscript::Index { index })) => Ok(to("$ITEM", vec![holder, index])),
                _ => Err(unsupported("this way into a value", "write row.field or array[index]").at(span.start)),
            })?
        }
        CompoundIdentifier(mut names) if names.len() > 2 => {
            let fields = names.split_off(2);
            fields
                .into_iter()
                .fold(CompoundIdentifier(names), |row, name| call("$FIELD", name.span, vec![row, text(name.value)]))
        }
        Identifier(_)
        | CompoundIdentifier(_)
        | Value(_)
        | IsNull(_)
        | IsNotNull(_)
        | Function(_)
        | InSubquery { .. }
        | Exists { .. }
        | Subquery(_) => expr,
        other => {
            return Err(unsupported(&format!("`{:.60}`", other.to_string()), "write it in another way").at(span.start));
        }
    })
}

impl Rewriter {
    fn placed(&self, expr: Expr) -> Result<Expr> {
        let Expr::Function(mut function) = expr else { return Ok(expr) };
        let (span, written) = (
            function.name.span(),
            function.name.0.last().and_then(|part| part.as_ident()).map(|name| name.value.to_ascii_uppercase()),
        );
        let (mut name, refuse) =
            (written.unwrap_or_default(), |what: &str, fix: &str| Err(unsupported(what, fix).at(span.start)));
        let FunctionArguments::List(list) = &mut function.args else {
            return refuse(&name, "put its name in `backticks` if it is a column");
        };
        if name == "COUNT" && matches!(list.args[..], [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]) {
            list.args = arguments(vec![flag(true)]);
        }
        let is_plain = list.args.iter().all(|arg| matches!(arg, FunctionArg::Unnamed(FunctionArgExpr::Expr(_))));
        let is_aggregate = crate::functions::aggregates::NAMES.split(' ').any(|each| each == name);
        if !is_plain
            || !list.clauses.is_empty()
            || !function.within_group.is_empty()
            || function.null_treatment.is_some()
        {
            return refuse(&format!("this form of {name}"), "give it plain arguments, in order");
        } else if !is_aggregate
            && (function.over.is_some() || function.filter.is_some() || list.duplicate_treatment.is_some())
        {
            return refuse(
                &format!("{name} as an aggregate"),
                "use COUNT, SUM, AVG, MIN, MAX, LAG, ROW_NUMBER or another that the page on SQL lists",
            );
        }
        if let Some(over) = function.over.take() {
            let mut window = self
                .resolved(over)
                .ok_or_else(|| problem("there is no window of this name", "define it with WINDOW").at(span.start))?;
            let (units, reach) = match window.window_frame.take() {
                None => (WindowFrameUnits::Range, None),
                Some(WindowFrame {
                    units,
                    start_bound: WindowFrameBound::Preceding(reach),
                    end_bound: None | Some(WindowFrameBound::CurrentRow),
                }) => (units, reach),
                Some(_) => return refuse("this frame", "write BETWEEN ... PRECEDING AND CURRENT ROW"),
            };
            list.args.splice(..0, arguments(vec![text(units.to_string()), reach.map_or_else(null, |reach| *reach)]));
            (function.over, name) = (Some(WindowType::WindowSpec(window)), name + " OVER");
        }
        function.name =
            vec![Ident::with_quote_and_span('`', span, format!("{name}@{}:{}", span.start.line, span.start.column))]
                .into();
        Ok(Expr::Function(function))
    }

    fn resolved(&self, over: WindowType) -> Option<WindowSpec> {
        match over {
            WindowType::WindowSpec(window) => Some(window).filter(|window| window.window_name.is_none()),
            WindowType::NamedWindow(name) => self.windows.last()?.iter().find_map(|defined| match &defined.1 {
                NamedWindowExpr::WindowSpec(window)
                    if defined.0.value == name.value && window.window_name.is_none() =>
                {
                    Some(window.clone())
                }
                _ => None,
            }),
        }
    }
}
