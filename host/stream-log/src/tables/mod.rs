pub mod assignments;
pub mod batches;
pub mod dead_letters;
pub mod entries;
pub mod splits;
pub mod task_leases;
pub mod topic_gaps;
pub mod topics;
