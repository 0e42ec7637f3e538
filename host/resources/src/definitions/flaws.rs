use stepwell_config::source::{Problem, Problems};

/// Why a stored document cannot run.
pub(crate) fn first_error(problems: &Problems) -> Option<String> {
    problems.first_flaw().map(in_one_line)
}

pub(crate) fn in_one_line(problem: &Problem) -> String {
    format!("{}; {}", problem.message, problem.help)
}
