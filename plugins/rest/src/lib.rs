//! The `rest` step.

mod answer;
mod body;
mod config;
mod request;
mod rules;

use rest_common::paging::{Pager, Turn};
use rest_common::with_redirect_fix;
use stepwell_sdk::prelude::*;

use config::{Config, Method, Reading, ResponseFormat};

stepwell_sdk::plugin!(step());

fn step() -> Step {
    let example = r#"{"apiBase": "https://catalogue.example/v1", "method": "POST", "path": "/items"}"#;
    Step::new("rest", run).implied_by("restConfig").example(example).rules(rules::add_to)
}

fn run(config: Config) -> Result<Outcome> {
    let reading = config.response_format.as_ref().map(ResponseFormat::reading);
    if let Some(pagination) = &config.pagination {
        let mut pager = Pager::resume(pagination)?;
        return read_page(&config, &mut pager, reading.as_ref()).map_err(|failure| pager.at_page(failure));
    }
    let response = request::send(&config, request::draft(&config)?, &call::idempotency_key(), reading.as_ref())?;
    if !response.is_success() {
        return end_without_success(&config, response, reading.as_ref());
    }
    if !call::is_dry_run() {
        answer::report(&response, reading.as_ref(), matches!(config.method, Method::Post | Method::Put))?;
    }
    Ok(Outcome::Done)
}

fn end_without_success(config: &Config, response: http::Response, reading: Option<&Reading>) -> Result<Outcome> {
    if config.accept_status.contains(&response.status()) {
        answer::report_accepted(&response, reading)?;
        return Ok(Outcome::Done);
    }
    response.into_outcome().map_err(|failure| with_redirect_fix(failure, config.method.name(), config.follow_redirects))
}

fn read_page(config: &Config, pager: &mut Pager, reading: Option<&Reading>) -> Result<Outcome> {
    let response = request::send(config, pager.aim(request::draft(config)?)?, &pager.idempotency_key(), reading)?;
    if call::is_dry_run() {
        return Ok(Outcome::Done);
    }
    if pager.is_past_the_end(response.status()) {
        // The status of the pages that were read, since this one is none.
        call::set_response_head(200, &[]);
        call::set_response(&pager.whole(Value::Null, "")?);
        return Ok(Outcome::Done);
    }
    if !response.is_success() {
        // After the first page, an accepted status would leave the list cut short.
        return match pager.is_at_first_page() {
            true => end_without_success(config, response, reading),
            false => response.error_for_status().map(|_| Outcome::Done),
        };
    }
    let mut page = answer::page_of(&response, reading)?;
    match pager.turn(&mut page)? {
        Turn::Suspended(outcome) => Ok(outcome),
        Turn::Last(last) => {
            call::set_response_head(response.status(), &page.headers);
            call::set_response(&pager.whole(page.body, &last)?);
            Ok(Outcome::Done)
        }
    }
}
