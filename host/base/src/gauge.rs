/// A metric that is read from the database at each scrape.
pub struct Gauge {
    pub name: &'static str,
    pub help: &'static str,
    pub labels: &'static [&'static str],
    /// Each with its labels' values.
    pub samples: Vec<(Vec<String>, i64)>,
}

impl Gauge {
    pub fn new(name: &'static str, help: &'static str, labels: &'static [&'static str]) -> Self {
        Self { name, help, labels, samples: Vec::new() }
    }

    pub fn add(&mut self, labels: &[&str], value: i64) {
        self.samples.push((labels.iter().map(|label| (*label).to_owned()).collect(), value));
    }
}
