//! `stepwell init`.

use std::path::PathBuf;

use clap::Args;

use crate::exit::{Outcome, Stop, print};

const FILES: [(&str, &str); 4] = [
    ("README.md", include_str!("../starter/README.md")),
    ("connector.json", include_str!("../starter/connector.json")),
    ("resources.yaml", include_str!("../starter/resources.yaml")),
    ("pier-4/deck.xyz", include_str!("../starter/deck.xyz")),
];

/// Write a working example to start from
#[derive(Args)]
#[command(after_help = "Example:\n  stepwell init first-steps")]
pub struct Init {
    /// It is made if it is not there. No file is replaced.
    #[arg(default_value = ".")]
    folder: PathBuf,
}

impl Init {
    pub fn execute(self) -> Outcome {
        let files = FILES.map(|(name, text)| (self.folder.join(name), text));
        if let Some((path, _)) = files.iter().find(|(path, _)| path.symlink_metadata().is_ok()) {
            return Err(Stop::Invalid(format!(
                "{} is there already, so nothing was written; name a new folder",
                path.display()
            )));
        }
        for (path, text) in &files {
            let written =
                path.parent().map_or(Ok(()), std::fs::create_dir_all).and_then(|()| std::fs::write(path, text));
            written.map_err(|error| {
                Stop::Failed(format!("{} cannot be written: {error}; name another folder", path.display()))
            })?;
            print(&format!("{}\n", path.display()));
        }
        tell!("{} has the commands to try", files[0].0.display());
        Ok(())
    }
}
