//! The commands and flags, declared with clap. The help, the shell completions and the man page are
//! generated from these types, so their doc comments are text that users read.

use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser};
use clap::{Args, Parser, Subcommand, ValueHint};

use super::help;
use super::image::{NEW_IMAGE_EXAMPLES, NewImageArguments};
use crate::operations::change::elevate::ELEVATED_COMMAND;
use crate::systems;

const EXAMPLES: &str = "\
Examples:
  pawl                                     Open the browser (or the demo)
  pawl --root ~/dosbox/c                   Browse the packages in a folder
  pawl target add dos ~/dosbox/c --usual   Save a target with default sources
  pawl search 'cat:games tetris'           Search names and descriptions
  pawl install dosmid --dry-run            Show what would be installed
  pawl undo                                Undo the last change

A target is the folder or disk image that pawl manages.
A source is a folder or URL that packages come from.

Exit status: 0 on success, 1 on failure or if problems were found, 2 on misuse.";

const SEARCH_HELP: &str = "\
A word also matches its other forms, so editor finds editing. If no package has
all the words, pawl leaves out as few as it can and says which.

Operators:
  'word           Match the word exactly, with no typo correction
  ^word  word$    Match names that start or end with the word
  \"two words\"     Match the phrase in the summary
  !word           Exclude matches; also works before a filter

Filters:
  is:STATE        installed, available, upgradable, held or broken
  is:source       Source packages (Haiku)
  provides:NAME   Packages that provide NAME, such as cmd:gcc
  needs:NAME      Packages that depend on NAME
  file:PATH       Packages that contain a matching file
  licence:NAME    Packages under a licence; also spelled license:
  source:NAME     Packages from one source
  cat:NAME        Packages in a category, such as games (SvarDOS)
  hw:NAME         Packages for some hardware, such as 286 (SvarDOS)

Examples:
  pawl search sdlmix
  pawl search '^lib !devel licence:mit'
  pawl search file:dosmid.cfg
  pawl search provides:cmd:gcc
  pawl search cat:games hw:286";

/// The values of `--system`: each system's id, with its aliases.
fn system_values() -> PossibleValuesParser {
    PossibleValuesParser::new(
        systems::ALL.map(|system| {
            PossibleValue::new(system.profile().id).aliases(systems::id_aliases(system))
        }),
    )
}

/// A terminal browser for the packages of KittenOS NEO, Haiku, SvarDOS and KISS Linux
#[derive(Parser)]
#[command(name = "pawl", version, after_help = EXAMPLES, max_term_width = 100)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten, next_help_heading = "Options for every command")]
    pub options: GlobalOptions,
}

#[derive(Args, Clone, Default)]
pub struct GlobalOptions {
    /// Use this target from the config file
    #[arg(long, global = true, value_name = "NAME")]
    pub target: Option<String>,
    /// Use this folder or disk image as the target
    #[arg(long, global = true, value_name = "DIR|IMAGE", value_hint = ValueHint::AnyPath)]
    pub root: Option<String>,
    /// Use this partition of the image (1 to 4; logical partitions start at 5)
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub partition: Option<u32>,
    /// Set the system instead of detecting it; kittenos is an alias for claw
    #[arg(long, global = true, value_parser = system_values())]
    pub system: Option<String>,
    /// Use this source instead of the target's; can be repeated, in order of priority
    #[arg(long, value_name = "PATH|URL", value_hint = ValueHint::AnyPath)]
    pub source: Vec<String>,
    /// Use this config file
    #[arg(long, global = true, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub config: Option<String>,
    /// Do not use the network; rely on cached indexes and packages
    #[arg(long, global = true)]
    pub offline: bool,
    /// Print the result as JSON
    #[arg(long, global = true)]
    pub json: bool,
}

#[derive(Args, Clone, Default)]
pub struct ApplyFlags {
    /// Show the plan without changing anything
    #[arg(long, short = 'n')]
    pub dry_run: bool,
    /// Do not ask for confirmation
    #[arg(long, short)]
    pub yes: bool,
    /// Do not back up replaced or removed files, even edited ones; the change cannot be undone
    #[arg(long)]
    pub no_undo: bool,
    /// Accept any licence agreements without asking
    #[arg(long, alias = "accept-licenses")]
    pub accept_licences: bool,
    /// Unhold this package as part of the change
    #[arg(long, value_name = "NAME")]
    pub unhold: Vec<String>,
}

/// The flags of commands that write outside a target. They ask only on a terminal.
#[derive(Args, Clone, Copy)]
pub struct CopyFlags {
    /// Show what would be written without changing anything
    #[arg(long, short = 'n')]
    pub dry_run: bool,
    /// Do not ask for confirmation before a large copy or before replacing files
    #[arg(long, short)]
    pub yes: bool,
}

#[derive(Args, Clone, Default)]
pub struct ChangeFlags {
    /// Also remove packages that depend on the removed ones
    #[arg(long, conflicts_with = "force")]
    pub cascade: bool,
    /// Remove packages even if that breaks other packages or the base system
    #[arg(long)]
    pub force: bool,
    /// Change the user's packages in home/config instead of the system's (Haiku)
    #[arg(long)]
    pub home: bool,
}

#[derive(Args, Clone, Default)]
pub struct AlsoRemoveFlags {
    /// Also remove this package in the same transaction
    #[arg(long, value_name = "NAME")]
    pub remove: Vec<String>,
    #[command(flatten)]
    pub change_flags: ChangeFlags,
}

#[derive(Subcommand)]
pub enum Command {
    /// Open the interactive browser (the default command)
    #[command(
        after_help = "Examples:\n  pawl browse ffmpeg\n  pawl browse haikuports.hpkr\n  pawl browse dos.img"
    )]
    Browse {
        /// A package to show, or a package file, index or disk image to open
        #[arg(value_name = "NAME|FILE")]
        subject: Option<String>,
    },
    /// Create sample targets and a config file to try pawl on
    #[command(after_help = "Example:\n  pawl demo try && pawl --config try/config.toml")]
    Demo {
        /// The folder to create the demo in
        #[arg(value_hint = ValueHint::DirPath)]
        dir: String,
    },
    /// Search for packages
    #[command(visible_alias = "find", after_help = SEARCH_HELP)]
    Search {
        /// Words and filters to search for; lists every package if omitted
        query: Vec<String>,
    },
    /// List installed packages
    #[command(visible_alias = "ls")]
    List {
        /// List only packages that can be upgraded
        #[arg(long)]
        upgradable: bool,
    },
    /// Show a package's details
    #[command(visible_alias = "info")]
    Show {
        /// A package name, optionally with a version, or a package file
        #[arg(value_name = "NAME[=VERSION]|FILE")]
        subject: String,
    },
    /// List a package's files
    Files {
        /// A package name, optionally with a version, or a package file
        #[arg(value_name = "NAME[=VERSION]|FILE")]
        subject: String,
        /// Also show each file's attributes, such as its type and icon (Haiku)
        #[arg(long)]
        attributes: bool,
    },
    /// Print a file from a package
    #[command(
        after_help = "On a terminal the file is shown as text. In a pipe its bytes are unchanged.\n\nExamples:\n  pawl cat dosmid dosmid.txt\n  pawl cat ./tipster-1.1.1-1-x86_64.hpkg apps/Tipster > Tipster"
    )]
    Cat {
        /// A package name, optionally with a version, or a package file
        #[arg(value_name = "NAME[=VERSION]|FILE")]
        subject: String,
        /// The file's path as `pawl files` lists it, or just the end of that path
        path: String,
    },
    /// Show which installed package owns a file
    #[command(
        after_help = "Examples:\n  pawl owner ls\n  pawl owner /usr/bin/ls\n  pawl owner 'C:\\SVARDOS\\PKG.EXE'"
    )]
    Owner {
        /// A path in the target, or a file name to look for in every folder
        path: String,
    },
    /// Install packages and their dependencies
    #[command(
        after_help = "Examples:\n  pawl install cmd:gcc\n  pawl install dosmid=0.9.5\n  pawl install 'ffmpeg>=4'\n  pawl install ./tipster-1.1.1-1-x86_64.hpkg\n  pawl install gnutls35 --remove gnutls34"
    )]
    Install {
        /// Package names, optionally with versions, or package files
        #[arg(required = true, value_name = "NAME[=VERSION]|FILE")]
        packages: Vec<String>,
        /// Do not install dependencies
        #[arg(long)]
        no_deps: bool,
        /// Reinstall packages that are already installed
        #[arg(long)]
        reinstall: bool,
        /// Rebuild packages even if a build is cached (KISS)
        #[arg(long)]
        rebuild: bool,
        #[command(flatten)]
        also: AlsoRemoveFlags,
        #[command(flatten)]
        apply_flags: ApplyFlags,
    },
    /// Remove packages
    #[command(visible_aliases = ["uninstall", "rm"], after_help = "Example:\n  pawl remove lib-knbs --cascade")]
    Remove {
        /// The packages to remove
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
        #[command(flatten)]
        change_flags: ChangeFlags,
        #[command(flatten)]
        apply_flags: ApplyFlags,
    },
    /// Upgrade installed packages
    Upgrade {
        /// The packages to upgrade; all of them if omitted
        #[arg(value_name = "NAME")]
        names: Vec<String>,
        /// Match the versions in the sources, even if that downgrades a package or changes its vendor
        #[arg(long)]
        sync: bool,
        #[command(flatten)]
        also: AlsoRemoveFlags,
        #[command(flatten)]
        apply_flags: ApplyFlags,
    },
    /// Remove dependencies that are no longer needed
    Autoremove(ApplyFlags),
    /// Hold packages at their installed version
    Hold {
        /// The packages to hold
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
    },
    /// Allow held packages to change again
    Unhold {
        /// The packages to unhold
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
    },
    /// Check for unmet dependencies, conflicts and missing files
    Check {
        /// Check instead that every package in the sources can be installed
        #[arg(long)]
        available: bool,
    },
    /// Explain why a package is installed
    Why {
        /// An installed package
        name: String,
    },
    /// Check installed files against their checksums
    Verify {
        /// The packages to verify; all installed packages if omitted
        #[arg(value_name = "NAME")]
        names: Vec<String>,
    },
    /// List past transactions
    History,
    /// Undo the last change; repeat to undo earlier ones
    Undo {
        /// Keep the last transaction, so that the next undo reverts the one before it
        #[arg(long)]
        skip: bool,
        #[command(flatten)]
        apply_flags: ApplyFlags,
    },
    /// Show or correct which known disk the target is on
    #[command(after_help = "Examples:\n  pawl disk\n  pawl disk same\n  pawl disk list")]
    Disk {
        #[command(subcommand)]
        command: Option<DiskCommand>,
    },
    /// Show which files an upgrade would change
    Diff {
        /// An installed package, optionally with the version to compare it with
        #[arg(value_name = "NAME[=VERSION]")]
        subject: String,
    },
    /// Print a list of the explicitly installed packages
    #[command(
        after_help = "Example:\n  pawl export > mine.txt && pawl --target spare import mine.txt"
    )]
    Export,
    /// Install the packages in an exported list
    Import {
        /// A list written by `pawl export`, or - for standard input
        file: PathBuf,
        #[command(flatten)]
        apply_flags: ApplyFlags,
    },
    /// Extract packages into a folder
    #[command(
        after_help = "Example, for a cross-compiler:\n  pawl unpack libpng16_devel zlib_devel sysroot --deps --relative-links"
    )]
    Unpack {
        /// Package names, optionally with versions, or package files
        #[arg(value_name = "NAME[=VERSION]|FILE", required = true)]
        subjects: Vec<String>,
        /// The folder to extract into
        #[arg(value_hint = ValueHint::DirPath)]
        dir: String,
        /// Also extract their dependencies
        #[arg(long)]
        deps: bool,
        /// Make absolute links into /boot/system or /packages relative, so that they work in the folder
        #[arg(long)]
        relative_links: bool,
        #[command(flatten)]
        copy_flags: CopyFlags,
    },
    /// Download the latest package lists from the sources
    #[command(after_help = "Sources that are git checkouts are pulled. No package is upgraded.")]
    Refresh,
    // Other package managers use this word for both `refresh` and `upgrade`, so it only explains
    // the two.
    #[command(hide = true, disable_help_flag = true)]
    Update {
        #[arg(hide = true, allow_hyphen_values = true)]
        ignored: Vec<String>,
    },
    /// Delete downloaded packages from the cache
    #[command(after_help = "Examples:\n  pawl clean\n  pawl clean --states 3")]
    Clean {
        /// Also delete the boot menu's old states, keeping the newest KEEP (Haiku)
        #[arg(long, value_name = "KEEP")]
        states: Option<usize>,
        #[command(flatten)]
        apply_flags: ApplyFlags,
    },
    /// Copy packages and their dependencies into a new source
    #[command(
        after_help = "Examples:\n  pawl mirror /media/stick/haiku vim git\n  pawl mirror floppy.img dosmid"
    )]
    Mirror {
        /// The folder or disk image to copy into
        #[arg(value_name = "DIR|IMAGE", value_hint = ValueHint::AnyPath)]
        dir: String,
        /// The packages to copy; every package in the sources if omitted
        #[arg(value_name = "NAME[=VERSION]")]
        names: Vec<String>,
        #[command(flatten)]
        copy_flags: CopyFlags,
    },
    /// Create a package from a folder
    #[command(
        after_help = "Examples:\n  pawl pack hello\n  SOURCE_DATE_EPOCH=1700000000 pawl pack hello --output repo/"
    )]
    Pack {
        /// The folder that holds the package's files and metadata
        #[arg(value_hint = ValueHint::DirPath)]
        dir: String,
        /// The file or folder to write to; on KittenOS, the repository to add the package to
        #[arg(long, short, value_name = "FILE", value_hint = ValueHint::AnyPath)]
        output: Option<String>,
        /// The compression method; zlib by default (Haiku)
        #[arg(long, value_parser = ["zlib", "zstd", "none"])]
        compression: Option<String>,
        /// Take the package's description from this file instead of DIR/.PackageInfo (Haiku)
        #[arg(long, short = 'i', value_name = "FILE", value_hint = ValueHint::FilePath)]
        package_info: Option<String>,
    },
    /// Check a package or repository for mistakes
    Lint {
        /// A package folder, a package file or a repository
        #[arg(value_name = "DIR|FILE", value_hint = ValueHint::AnyPath)]
        path: String,
    },
    /// Write the index that makes a folder of packages a source
    Index {
        /// The folder that holds the packages
        #[arg(value_hint = ValueHint::DirPath)]
        dir: String,
    },
    /// Download a recipe's sources and write its checksums (KISS)
    Checksum {
        /// The recipe's folder
        #[arg(default_value = ".", value_hint = ValueHint::DirPath)]
        dir: String,
    },
    /// Create disk images
    #[command(subcommand)]
    Image(ImageCommand),
    /// Add, list or remove targets
    #[command(subcommand)]
    Target(TargetCommand),
    /// Add, list or remove a target's sources
    #[command(subcommand)]
    Source(SourceCommand),
    /// List or switch between alternatives for a file (KISS)
    #[command(after_help = "Example:\n  pawl alternatives gnugrep /usr/bin/grep")]
    Alternatives {
        /// The package whose file should become active; lists the alternatives if omitted
        #[arg(requires = "path")]
        name: Option<String>,
        /// The file's path in the target
        path: Option<String>,
        #[command(flatten)]
        apply_flags: ApplyFlags,
    },
    /// Print a shell completion script
    #[command(
        after_help = "Example:\n  pawl completions fish > ~/.config/fish/completions/pawl.fish"
    )]
    Completions {
        /// The shell to print the script for
        shell: clap_complete::Shell,
    },
    /// Print the man page
    Man,
    #[command(name = ELEVATED_COMMAND, hide = true)]
    Elevated { order: PathBuf },
}

#[derive(Subcommand)]
pub enum DiskCommand {
    /// List the disks that pawl remembers
    List,
    /// Treat the target as a known disk, and take over that disk's holds and history
    Same {
        /// A disk from `pawl disk list`; by default, the one that the target resembles
        id: Option<String>,
    },
    /// Treat the target as a new disk, even though it resembles a known one
    New,
}

#[derive(Subcommand)]
pub enum ImageCommand {
    /// Create a FAT floppy or hard disk image, optionally bootable and with packages
    #[command(after_help = NEW_IMAGE_EXAMPLES)]
    New(NewImageArguments),
}

#[derive(Subcommand)]
pub enum TargetCommand {
    /// Save a folder or disk image as a target; use --source to set its sources
    #[command(
        after_help = "Examples:\n  pawl target add dos ~/dosbox/c --usual\n  pawl target add neo ./disk --system claw --source ./repo"
    )]
    Add {
        /// The target's name, or just its path to name it after its folder
        name: String,
        /// The folder or disk image that holds the system
        #[arg(value_hint = ValueHint::AnyPath)]
        dir: Option<String>,
        /// Also add the system's default sources
        #[arg(long)]
        usual: bool,
    },
    /// List the saved targets
    List,
    /// Remove a target from the config file, without deleting its files
    Remove {
        /// The target's name
        name: String,
    },
}

#[derive(Subcommand)]
pub enum SourceCommand {
    /// Add sources to the target
    Add {
        /// Folders, index files or URLs that packages come from
        #[arg(value_name = "PATH|URL", required_unless_present = "usual")]
        locations: Vec<String>,
        /// Add the system's default sources
        #[arg(long)]
        usual: bool,
    },
    /// List the target's sources
    List,
    /// Remove a source from the target
    Remove {
        /// The source's location, or its number in `pawl source list`
        #[arg(value_name = "PATH|URL|NUMBER")]
        source: String,
    },
}

/// Returns the clap command, with its grouped help and with `--source` added to every subcommand.
///
/// `--source` cannot be a global option: clap would let the values after the subcommand replace
/// those before it, and pawl needs both. [`parse`] joins them.
pub fn clap_command() -> clap::Command {
    fn add_source_to_subcommands(command: clap::Command, source: &clap::Arg) -> clap::Command {
        command
            .mut_subcommands(|inner| add_source_to_subcommands(inner.arg(source.clone()), source))
    }
    let command = help::group_commands(<Arguments as clap::CommandFactory>::command());
    let source = command.get_arguments().find(|argument| argument.get_id() == "source").cloned();
    match source {
        Some(source) => add_source_to_subcommands(command, &source.id("later-source")),
        None => command,
    }
}

/// Parses the arguments of this process.
pub fn parse() -> Result<Arguments, clap::Error> {
    let matches = clap_command().try_get_matches()?;
    let mut arguments = <Arguments as clap::FromArgMatches>::from_arg_matches(&matches)?;
    let levels = std::iter::successors(matches.subcommand(), |(_, level)| level.subcommand());
    arguments.options.source.extend(
        levels.flat_map(|(_, level)| level.get_many::<String>("later-source")).flatten().cloned(),
    );
    Ok(arguments)
}
