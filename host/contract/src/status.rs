use serde::{Deserialize, Serialize};

/// An invocation's status, as in SDMA.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Status {
    Queued,
    InProgress,
    Waiting,
    Succeeded,
    Failed,
    NotApplicable,
    DependencyBlocked,
}

impl Status {
    pub const ALL: [Self; 7] = [
        Self::Queued,
        Self::InProgress,
        Self::Waiting,
        Self::Succeeded,
        Self::Failed,
        Self::NotApplicable,
        Self::DependencyBlocked,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Queued => "QUEUED",
            Self::InProgress => "IN_PROGRESS",
            Self::Waiting => "WAITING",
            Self::Succeeded => "SUCCEEDED",
            Self::Failed => "FAILED",
            Self::NotApplicable => "NOT_APPLICABLE",
            Self::DependencyBlocked => "DEPENDENCY_BLOCKED",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|status| status.name().eq_ignore_ascii_case(name))
    }

    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Queued | Self::InProgress | Self::Waiting)
    }
}
