//! The functions that a program can call: jaq's, and our own where jaq has none or differs from jq.
//!
//! jaq's optional functions come only all together, with a second copy of the time library and with regular
//! expressions that know no Unicode. So those for patterns, time, formats and mathematics are ours too.

mod collections;
mod formats;
mod math;
mod patterns;
mod time;

use std::collections::BTreeSet;

use jaq_core::data::JustLut;
use jaq_core::load::parse::Def;
use jaq_core::native::{self, Filter, Fun};
use jaq_core::{RunPtr, load};

use crate::value::Val;

pub type Data = JustLut<Val>;
/// A name, its arguments, and what it does.
type Native = Filter<RunPtr<Data>>;

/// Those of jaq's standard definitions that mean the same as in jq, and need none of its optional functions.
const FROM_JAQ_STD: &str = "abs add arrays booleans finites flatten isarray isboolean isfinite isinfinite isnormal \
    isnumber isobject isstring iterables keys max max_by min min_by normals nulls numbers objects scalars strings \
    unique unique_by values";

pub fn natives() -> Vec<Fun<Data>> {
    let own = [collections::all(), formats::all(), math::all(), patterns::all(), time::all()];
    let mut natives: Vec<Fun<Data>> = own.into_iter().flatten().map(native::run::<Data>).collect();
    for of_jaq in jaq_core::funs::<Data>().chain(jaq_std::base_funs::<Data>()) {
        // There is no process for `halt` to end.
        if of_jaq.0 != "halt" && !has(&natives, of_jaq.0, of_jaq.1.len()) {
            natives.push(of_jaq);
        }
    }
    natives
}

fn has(natives: &[Fun<Data>], name: &str, arity: usize) -> bool {
    natives.iter().any(|native| native.0 == name && native.1.len() == arity)
}

/// A later one hides an earlier one of its name and arity.
pub fn definitions(natives: &[Fun<Data>]) -> Vec<Def> {
    let wanted: BTreeSet<&str> = FROM_JAQ_STD.split(' ').collect();
    let of_jaq = jaq_core::defs().chain(jaq_std::defs().filter(|definition| wanted.contains(definition.name)));
    let own = load::parse(include_str!("functions/prelude.jq"), |parser| parser.defs()).unwrap_or_default();
    of_jaq.filter(|definition| !has(natives, definition.name, definition.args.len())).chain(own).collect()
}

/// Each function as `name/arity`, without those that only serve others. The host checks programs against these.
pub fn signatures() -> Vec<String> {
    let natives = natives();
    let defined = definitions(&natives).into_iter().map(|definition| (definition.name, definition.args.len()));
    let all: BTreeSet<_> = natives.iter().map(|native| (native.0, native.1.len())).chain(defined).collect();
    let public = all.into_iter().filter(|(name, _)| !name.starts_with('_') && !name.ends_with("_empty"));
    public.map(|(name, arity)| format!("{name}/{arity}")).collect()
}
