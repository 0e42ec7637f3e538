pub mod connector_states;
pub mod expiry;
pub mod invocations;
pub mod traces;
pub mod undelivered;
pub mod wakes;
