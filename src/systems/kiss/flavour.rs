//! Which kiss a repository is written for.

use std::path::Path;

use super::places::INSTALLED;
use super::recipe::rows;
use crate::base::checksum::Algorithm;
use crate::base::decode::decode_modern;
use crate::base::location::list_folder;
use crate::base::{Checksum, Error, Result, limits};
use crate::systems::Context;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flavour {
    /// kisslinux/kiss 5.5
    Original,
    /// kiss-community/kiss 6
    Fork,
}

impl Flavour {
    pub fn of_sum(hex: &str) -> Option<Self> {
        match hex.len() {
            64 => Some(Self::Original),
            66 => Some(Self::Fork),
            _ => None,
        }
    }

    pub fn algorithm(self) -> Algorithm {
        match self {
            Self::Original => Algorithm::Sha256,
            Self::Fork => Algorithm::Blake3,
        }
    }

    pub fn checksum(hex: &str) -> Option<Checksum> {
        Self::of_sum(hex).map(|flavour| Checksum::new(flavour.algorithm(), hex))
    }

    fn of_folder(folder: &Path) -> Option<Self> {
        ["checksums", "etcsums"].into_iter().find_map(|name| {
            let text =
                decode_modern(&limits::read_file(&folder.join(name), limits::TEXT_BYTES).ok()?);
            rows(&text).find_map(|(sum, _)| Self::of_sum(sum))
        })
    }

    /// By the package's own checksums; where it has none, by those of its neighbours in the
    /// repository, and then of the installed packages.
    pub fn detect(cx: &Context<'_>, package: &Path) -> Result<Self> {
        let among = |folder: &Path| {
            list_folder(folder).ok()?.iter().find_map(|other| Self::of_folder(other))
        };
        match cx.settings.flavour.as_deref() {
            Some("original") => Ok(Self::Original),
            Some("fork") => Ok(Self::Fork),
            Some(other) => Err(Error::invalid(format!(
                "flavour is \"{other}\", and must be \"original\" or \"fork\""
            ))),
            None => Ok(Self::of_folder(package)
                .or_else(|| among(package.parent()?))
                .or_else(|| among(&cx.root.folder().join(INSTALLED)))
                .unwrap_or(Self::Fork)),
        }
    }
}
