//! What the user asked for.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Removal {
    /// Refused if something needs the package.
    Checked,
    /// What needs the package goes too.
    Cascade,
    /// What needs the package is left broken.
    Force,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Wish {
    Install {
        /// A package's name, or else a name that one provides.
        name: String,
        version: Option<String>,
        /// Only from the source at this position.
        source: Option<usize>,
        with_dependencies: bool,
        reinstall: bool,
    },
    Remove {
        name: String,
        how: Removal,
    },
    Upgrade {
        name: String,
    },
    UpgradeAll,
    Autoremove,
    /// Lifts a hold as part of the plan.
    Release {
        name: String,
    },
}

impl Wish {
    /// `NAME` or `NAME=VERSION`.
    pub fn install(text: &str) -> Self {
        let (name, version) =
            text.split_once('=').map_or((text, None), |(name, version)| (name, Some(version)));
        Self::Install {
            name: name.to_owned(),
            version: version.map(str::to_owned),
            source: None,
            with_dependencies: true,
            reinstall: false,
        }
    }

    pub fn remove(name: &str) -> Self {
        Self::Remove { name: name.to_owned(), how: Removal::Checked }
    }

    pub fn again(mut self, wanted: bool) -> Self {
        if let Self::Install { reinstall, .. } = &mut self {
            *reinstall = wanted;
        }
        self
    }

    pub fn alone(mut self, wanted: bool) -> Self {
        if let Self::Install { with_dependencies, .. } = &mut self {
            *with_dependencies = !wanted;
        }
        self
    }

    pub fn only_from(mut self, position: Option<usize>) -> Self {
        if let Self::Install { source, .. } = &mut self {
            *source = position;
        }
        self
    }

    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Install { name, .. }
            | Self::Remove { name, .. }
            | Self::Upgrade { name }
            | Self::Release { name } => Some(name),
            Self::UpgradeAll | Self::Autoremove => None,
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Request {
    pub wishes: Vec<Wish>,
}

impl FromIterator<Wish> for Request {
    fn from_iter<I: IntoIterator<Item = Wish>>(wishes: I) -> Self {
        Self { wishes: wishes.into_iter().collect() }
    }
}

impl Request {
    /// The arguments of the command that makes this request. `file_of` gives the path that a
    /// source stands for, where the user named a package's file.
    pub fn arguments(&self, file_of: impl Fn(usize) -> Option<String>) -> Vec<String> {
        let any = |test: fn(&Wish) -> bool| self.wishes.iter().any(test);
        let command = if any(|wish| matches!(wish, Wish::Install { .. })) {
            "install"
        } else if any(|wish| matches!(wish, Wish::Upgrade { .. } | Wish::UpgradeAll)) {
            "upgrade"
        } else if any(|wish| matches!(wish, Wish::Autoremove)) {
            "autoremove"
        } else {
            "remove"
        };
        let (mut words, mut flags) = (vec![command.to_owned()], std::collections::BTreeSet::new());
        for wish in &self.wishes {
            match wish {
                Wish::Install { name, version, source, with_dependencies, reinstall } => {
                    let named = version
                        .as_ref()
                        .map_or(name.clone(), |version| format!("{name}={version}"));
                    words.push(source.and_then(&file_of).unwrap_or(named));
                    flags.extend((!with_dependencies).then_some("--no-deps"));
                    flags.extend(reinstall.then_some("--reinstall"));
                }
                Wish::Remove { name, how } => {
                    words.extend((command != "remove").then(|| "--remove".to_owned()));
                    words.push(name.clone());
                    flags.extend((*how == Removal::Cascade).then_some("--cascade"));
                    flags.extend((*how == Removal::Force).then_some("--force"));
                }
                Wish::Upgrade { name } => words.push(name.clone()),
                Wish::Release { name } => words.extend(["--unhold".to_owned(), name.clone()]),
                Wish::UpgradeAll | Wish::Autoremove => {}
            }
        }
        words.extend(flags.into_iter().map(str::to_owned));
        words
    }
}
