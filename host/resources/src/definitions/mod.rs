//! Every resource in memory, read and checked once, and kept in step with the database.

pub mod all;
pub mod connection;
pub mod connector;
pub mod environment;
pub mod flaws;
pub mod loader;
pub mod pipeline;
pub mod stream;
pub mod topology;
