//! Compiles a program, and takes its one result.

use jaq_core::load::{Arena, File, Loader};
use jaq_core::{Compiler, Ctx, Exn, Vars};
use stepwell_sdk::{Failure, Result};

use crate::functions::{self, Data};
use crate::value::{Val, excerpt};

pub fn run(code: &str, input: Val, variables: Vec<(String, Val)>) -> Result<Val> {
    let (names, values): (Vec<String>, Vec<Val>) =
        variables.into_iter().map(|(name, value)| (format!("${name}"), value)).unzip();
    let (arena, natives) = (Arena::default(), functions::natives());
    // The host has checked the program already, and has said where it is wrong.
    let invalid = || Failure::invalid_config("`jq` is not a valid program; `stepwell validate` shows where");
    let loader = Loader::new(functions::definitions(&natives).into_iter().map(|definition| definition as _));
    let modules = loader.load(&arena, File { code, path: () }).map_err(|_| invalid())?;
    let compiler = Compiler::default().with_funs(natives).with_global_vars(names.iter().map(String::as_str));
    let filter = compiler.compile(modules).map_err(|_| invalid())?;

    let mut results = filter.id.run((Ctx::<Data>::new(&filter.lut, Vars::new(values)), input));
    let Some(first) = results.next().transpose().map_err(failure)? else { return Ok(Val::Null) };
    // Gathering them would make the answer's shape depend on how many there happen to be.
    if results.next().transpose().map_err(failure)?.is_some() {
        return Err(Failure::permanent(
            "SeveralResults",
            "the jq program gave more than one result; put it in [ ] for a list of them, or in first( ) for the first",
        ));
    }
    Ok(first)
}

fn failure(exception: Exn<Val>) -> Failure {
    let cause = exception.get_err().map_or_else(|_| "it stopped".to_owned(), |error| error.into_val().text().into());
    let message = format!("the jq program failed: {}; check its input, or use `?` or `try`", excerpt(&cause, 1000));
    Failure::permanent("TransformFailed", message)
}
