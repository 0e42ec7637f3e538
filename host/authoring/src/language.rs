use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    Rust,
    Python,
    Js,
    Go,
    C,
}

impl Language {
    pub const ALL: [Self; 5] = [Self::Rust, Self::Python, Self::Js, Self::Go, Self::C];

    pub fn name(self) -> &'static str {
        match self {
            Self::Rust => "rust",
            Self::Python => "python",
            Self::Js => "js",
            Self::Go => "go",
            Self::C => "c",
        }
    }

    /// Any one of these shows that a folder is a project in this language.
    pub(crate) fn marks(self) -> &'static [&'static str] {
        match self {
            Self::Rust => &["Cargo.toml"],
            Self::Python => &["plugin.py"],
            Self::Js => &["plugin.ts", "plugin.js"],
            Self::Go => &["go.mod"],
            Self::C => &["plugin.c"],
        }
    }
}

impl FromStr for Language {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = match text.to_ascii_lowercase().as_str() {
            "javascript" | "typescript" | "ts" => "js".to_owned(),
            "py" => "python".to_owned(),
            name => name.to_owned(),
        };
        let unknown = || format!("use one of: {}", Self::ALL.map(Self::name).join(", "));
        Self::ALL.into_iter().find(|language| language.name() == name).ok_or_else(unknown)
    }
}
