//! Which content is each of the files of custom pipelines, which go by their SHA-512.

use stepwell_store::{Result, Sql, values};

pub fn add(sql: &dyn Sql, sha: &str, hash: &str) -> Result<()> {
    sql.run("INSERT INTO job_files (sha, hash) VALUES ($1, $2) ON CONFLICT (sha) DO NOTHING", values![sha, hash])
}

pub fn hash_of(sql: &dyn Sql, sha: &str) -> Result<Option<String>> {
    sql.first("SELECT hash FROM job_files WHERE sha = $1", values![sha.to_ascii_lowercase()])
}
