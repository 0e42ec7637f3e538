//! `when`: whether a step or a group runs.

use stepwell_contract::{Failure, Result};

use super::condition::Condition;
use super::reader::Reader;
use super::setting::Setting;
use crate::expr::{Phase, Scope, Variable, is_stand_in};
use crate::source::{Kind, Member, Node, Problems, one_of};

const OPERATORS: [&str; 3] = ["$and", "$or", "$not"];

pub struct When {
    clause: Clause,
    /// As it is written, for the trace of a step that it has skipped.
    pub text: String,
}

enum Clause {
    All(Vec<Clause>),
    Any(Vec<Clause>),
    Not(Box<Clause>),
    Fixed(Variable, Vec<Condition>),
    /// Its operands have `${}` in them.
    Computed(Variable, Setting),
}

impl When {
    pub(super) fn read(node: &Node, reader: &mut Reader) -> Self {
        Self { clause: Clause::of_object(node, reader), text: format!("{:.500}", node.to_value().to_string()) }
    }

    /// A dry run has no answers, so there a condition that depends on one counts as met.
    pub fn holds(&self, scope: Scope) -> Result<bool> {
        let verdict = self.clause.test(scope).map_err(|failure| failure.at("in `when`"))?;
        Ok(verdict != Some(false))
    }
}

impl Clause {
    fn of_object(node: &Node, reader: &mut Reader) -> Self {
        if node.members().is_empty() {
            let help = r#"write an object such as { "$temp.status": 404 }"#;
            reader.problems.error(node.span.clone(), "this condition tests nothing", help);
        }
        Self::All(node.members().iter().filter_map(|member| Self::of_member(member, reader)).collect())
    }

    fn of_member(member: &Member, reader: &mut Reader) -> Option<Self> {
        let (key, operand) = (member.key.trim(), &member.value);
        let is_variable = !key.starts_with('$') || key.contains(['.', '[', '{']);
        match key {
            "$not" => Some(Self::Not(Box::new(Self::of_object(operand, reader)))),
            "$and" | "$or" if operand.items().is_empty() => {
                let help = "give it a list of one or more objects";
                reader.problems.error(operand.span.clone(), format!("`{key}` has no conditions"), help);
                None
            }
            "$and" => Some(Self::All(operand.items().iter().map(|each| Self::of_object(each, reader)).collect())),
            "$or" => Some(Self::Any(operand.items().iter().map(|each| Self::of_object(each, reader)).collect())),
            _ if is_variable => Self::of_variable(member, reader),
            _ => {
                let message = format!("`{key:.40}` is not an operator that joins conditions");
                reader.problems.error(member.key_span.clone(), message, one_of(key, OPERATORS));
                None
            }
        }
    }

    fn of_variable(member: &Member, reader: &mut Reader) -> Option<Self> {
        let place = Node::empty_object(member.key_span.clone());
        let variable = reader.lone_variable(&place, &member.key);
        let has_variable = |node: &Node| node.to_value().to_string().contains("${");
        if !has_variable(&member.value) {
            let conditions = Condition::read(member, reader.problems);
            return Some(Self::Fixed(variable?, conditions));
        }
        // Only a key that is written out is an operator, whatever a value turns out to hold.
        let mut operators = member.value.clone();
        if !operators.is_object() {
            let equals = Member::new("$eq".to_owned(), member.key_span.clone(), member.value.clone());
            operators.kind = Kind::Object(vec![equals]);
        }
        let mut checked = operators.clone();
        if let Kind::Object(members) = &mut checked.kind {
            for operator in members.iter_mut().filter(|operator| has_variable(&operator.value)) {
                match operator.key.as_str() {
                    "$in" => operator.value.kind = Kind::Array(Vec::new()),
                    "$regex" => reader.problems.error(
                        operator.value.span.clone(),
                        "a pattern cannot have a `${}`, whose value would be read as one too",
                        "write the pattern out, or compare with `$eq`",
                    ),
                    _ => {}
                }
            }
        }
        Condition::read(&Member { value: checked, ..member.clone() }, reader.problems);
        let operators = Setting::read(&operators, None, Phase::Request, reader);
        Some(Self::Computed(variable?, operators))
    }

    /// Absent if it depends on a dry run's stand-in.
    fn test(&self, scope: Scope) -> Result<Option<bool>> {
        match self {
            Self::All(clauses) => first_to_give(false, clauses, scope),
            Self::Any(clauses) => first_to_give(true, clauses, scope),
            Self::Not(clause) => Ok(clause.test(scope)?.map(|holds| !holds)),
            Self::Fixed(variable, conditions) => all_hold(variable, conditions, scope),
            Self::Computed(variable, operators) => {
                let operators = operators.resolve(scope, &mut Vec::new())?;
                let mut operands = operators.as_object().into_iter().flatten();
                if scope.is_dry_run && operands.any(|(_, operand)| is_stand_in(operand)) {
                    return Ok(None);
                }
                let member = Member::new(variable.path.text.clone(), 0..0, Node::made(&operators, &(0..0)));
                let mut problems = Problems::default();
                let conditions = Condition::read(&member, &mut problems);
                if let Some(problem) = problems.iter().next() {
                    let message = format!("{}; {}", problem.message, problem.help);
                    return Err(Failure::permanent("InvalidCondition", message));
                }
                all_hold(variable, &conditions, scope)
            }
        }
    }
}

fn all_hold(variable: &Variable, conditions: &[Condition], scope: Scope) -> Result<Option<bool>> {
    let value = variable.resolve(scope)?;
    if scope.is_dry_run && value.as_deref().is_some_and(is_stand_in) {
        return Ok(None);
    }
    Ok(Some(conditions.iter().all(|condition| condition.holds(value.as_deref()))))
}

/// Stops at the first clause that gives `decisive`, so that an earlier one can guard a later one's `${}`.
fn first_to_give(decisive: bool, clauses: &[Clause], scope: Scope) -> Result<Option<bool>> {
    let mut otherwise = Some(!decisive);
    for clause in clauses {
        match clause.test(scope)? {
            Some(verdict) if verdict == decisive => return Ok(Some(decisive)),
            Some(_) => {}
            None => otherwise = None,
        }
    }
    Ok(otherwise)
}
