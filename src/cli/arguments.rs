//! The commands and flags, declared with clap. The help, the shell completions and the man page are
//! generated from these types, so their doc comments are text that users read.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueHint};

use crate::operations::change::elevate::ELEVATED_COMMAND;
use crate::systems;

const EXAMPLES: &str = "\
Examples:
  pawl                                     open the browser, or the demo if there is no target
  pawl --root ~/dosbox/c                   browse a disk folder
  pawl target add dos ~/dosbox/c --usual   remember it, with its system's usual sources
  pawl search 'cat:games tetris'           search names and descriptions
  pawl install dosmid --dry-run            see what would happen
  pawl undo                                take the last change back

Exit status: 0 done or nothing to do, 1 refused, failed or problems found, 2 wrong usage.";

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
    /// A target from the config
    #[arg(long, global = true, value_name = "NAME")]
    pub target: Option<String>,
    /// The folder or the disk image that holds the system
    #[arg(long, global = true, value_name = "DIR|IMAGE", value_hint = ValueHint::AnyPath)]
    pub root: Option<String>,
    /// Which partition of the image: 1 to 4, or a logical one from 5
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub partition: Option<u32>,
    /// Which system it is, where the root and the sources do not tell
    #[arg(long, global = true, value_parser = systems::ALL.map(|system| system.profile().id))]
    pub system: Option<String>,
    /// Where packages come from, in place of all other sources; repeatable, and earlier wins a tie
    #[arg(long, value_name = "PATH|URL", value_hint = ValueHint::AnyPath)]
    pub source: Vec<String>,
    /// The config file
    #[arg(long, global = true, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub config: Option<String>,
    /// Use only what is cached
    #[arg(long, global = true)]
    pub offline: bool,
    /// Print one JSON value
    #[arg(long, global = true)]
    pub json: bool,
}

#[derive(Args, Clone, Default)]
pub struct ApplyFlags {
    /// Show the plan and change nothing
    #[arg(long, short = 'n')]
    pub dry_run: bool,
    /// Do not ask
    #[arg(long, short)]
    pub yes: bool,
    /// Keep no copy of what is replaced or removed, edited files included
    #[arg(long)]
    pub no_undo: bool,
    /// Accept the licences that need it
    #[arg(long, alias = "accept-licenses")]
    pub accept_licences: bool,
    /// Lift a hold as part of the change
    #[arg(long, value_name = "NAME")]
    pub unhold: Vec<String>,
}

/// The flags of commands that write outside a target. They ask only on a terminal.
#[derive(Args, Clone, Copy)]
pub struct CopyFlags {
    /// Show what would be written and change nothing
    #[arg(long, short = 'n')]
    pub dry_run: bool,
    /// Do not ask before a large run, or one that replaces files
    #[arg(long, short)]
    pub yes: bool,
}

#[derive(Args, Clone, Default)]
pub struct ChangeFlags {
    /// Also remove what needs the removed packages
    #[arg(long, conflicts_with = "force")]
    pub cascade: bool,
    /// Remove them even if that breaks others, or the base system
    #[arg(long)]
    pub force: bool,
    /// Make the change for the user, under home/config (Haiku)
    #[arg(long)]
    pub home: bool,
}

#[derive(Args, Clone, Default)]
pub struct AlsoRemoveFlags {
    /// Remove a package in the same transaction
    #[arg(long, value_name = "NAME")]
    pub remove: Vec<String>,
    #[command(flatten)]
    pub change_flags: ChangeFlags,
}

#[derive(Subcommand)]
pub enum Command {
    /// Open the browser on a package's panel, or on a package file, an index or a disk image
    #[command(
        after_help = "Examples:\n  pawl browse ffmpeg\n  pawl browse haikuports.hpkr\n  pawl browse dos.img"
    )]
    Browse {
        #[arg(value_name = "NAME|FILE")]
        subject: Option<String>,
    },
    /// Lay out the sample targets, and a config.toml for them
    #[command(after_help = "Example:\n  pawl demo try && pawl --config try/config.toml")]
    Demo {
        #[arg(value_hint = ValueHint::DirPath)]
        dir: String,
    },
    /// Search names, provides and descriptions, or list everything
    #[command(
        after_help = "Examples:\n  pawl search sdlmix\n  pawl search '^lib !devel licence:mit'\n  pawl search file:dosmid.cfg\n  pawl search provides:cmd:gcc\n  pawl search is:broken\n  pawl search cat:games hw:286"
    )]
    Search { query: Vec<String> },
    /// List the installed packages
    List {
        /// Only those with a newer version in a source
        #[arg(long)]
        upgradable: bool,
    },
    /// Show everything about a package
    Show {
        #[arg(value_name = "NAME[=VERSION]|FILE")]
        subject: String,
    },
    /// List a package's files
    Files {
        #[arg(value_name = "NAME[=VERSION]|FILE")]
        subject: String,
    },
    /// Print one file of a package: its bytes into a pipe, its text on a terminal
    #[command(
        after_help = "Examples:\n  pawl cat dosmid dosmid.txt\n  pawl cat ./tipster-1.1.1-1-x86_64.hpkg apps/Tipster > Tipster"
    )]
    Cat {
        #[arg(value_name = "NAME[=VERSION]|FILE")]
        subject: String,
        /// As `pawl files` gives it; its end is enough
        path: String,
    },
    /// Tell which installed package a file belongs to
    #[command(
        after_help = "Examples:\n  pawl owner /usr/bin/ls\n  pawl owner 'C:\\SVARDOS\\PKG.EXE'"
    )]
    Owner { path: String },
    /// Install packages and what they need
    #[command(
        after_help = "Examples:\n  pawl install cmd:gcc\n  pawl install dosmid=0.9.5\n  pawl install 'ffmpeg>=4'\n  pawl install ./tipster-1.1.1-1-x86_64.hpkg\n  pawl install gnutls35 --remove gnutls34"
    )]
    Install {
        #[arg(required = true, value_name = "NAME[=VERSION]|FILE")]
        packages: Vec<String>,
        /// Leave out what they need
        #[arg(long)]
        no_deps: bool,
        /// Install them again if they are installed
        #[arg(long)]
        reinstall: bool,
        /// Build them again even if a built package is cached (KISS)
        #[arg(long)]
        rebuild: bool,
        #[command(flatten)]
        also: AlsoRemoveFlags,
        #[command(flatten)]
        apply_flags: ApplyFlags,
    },
    /// Remove packages
    #[command(after_help = "Example:\n  pawl remove lib-knbs --cascade")]
    Remove {
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
        #[command(flatten)]
        change_flags: ChangeFlags,
        #[command(flatten)]
        apply_flags: ApplyFlags,
    },
    /// Upgrade the named packages, or all
    Upgrade {
        #[arg(value_name = "NAME")]
        names: Vec<String>,
        /// Follow the sources, to older versions and other vendors too
        #[arg(long)]
        sync: bool,
        #[command(flatten)]
        also: AlsoRemoveFlags,
        #[command(flatten)]
        apply_flags: ApplyFlags,
    },
    /// Remove what pawl installed as a dependency and nothing needs now
    Autoremove(ApplyFlags),
    /// Keep packages at their version
    Hold {
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
    },
    /// Lift holds
    Unhold {
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
    },
    /// Look for unmet dependencies, conflicts, and missing or twice-owned files
    Check {
        /// Check instead that each package of the sources can be installed
        #[arg(long)]
        available: bool,
    },
    /// Tell why a package is installed
    Why { name: String },
    /// Compare installed files with their checksums
    Verify {
        #[arg(value_name = "NAME")]
        names: Vec<String>,
    },
    /// List past transactions, with their steps and output
    History,
    /// Take back the last transaction; again goes further back
    Undo {
        /// Leave the last transaction as it is, so that undo reaches the one before
        #[arg(long)]
        skip: bool,
        #[command(flatten)]
        apply_flags: ApplyFlags,
    },
    /// Tell which disk pawl takes the target for, or set it right
    #[command(after_help = "Examples:\n  pawl disk\n  pawl disk same\n  pawl disk list")]
    Disk {
        #[command(subcommand)]
        command: Option<DiskCommand>,
    },
    /// Show the files that an upgrade adds, removes and changes
    Diff {
        #[arg(value_name = "NAME[=VERSION]")]
        subject: String,
    },
    /// Print the packages that were asked for
    #[command(
        after_help = "Example:\n  pawl export > mine.txt && pawl --target spare import mine.txt"
    )]
    Export,
    /// Install the packages of an exported list
    Import {
        file: PathBuf,
        #[command(flatten)]
        apply_flags: ApplyFlags,
    },
    /// Extract a package's contents into a folder
    #[command(after_help = "Example:\n  pawl unpack libpng16_devel sysroot --deps")]
    Unpack {
        #[arg(value_name = "NAME[=VERSION]|FILE")]
        subject: String,
        #[arg(value_hint = ValueHint::DirPath)]
        dir: String,
        /// Also extract what it needs
        #[arg(long)]
        deps: bool,
        #[command(flatten)]
        copy_flags: CopyFlags,
    },
    /// Download the sources' indexes that have changed, and pull those that are git checkouts
    Refresh,
    /// Delete the packages that pawl has downloaded
    #[command(after_help = "Examples:\n  pawl clean\n  pawl clean --states 3")]
    Clean {
        /// Also drop all but this many of the boot menu's old states (Haiku)
        #[arg(long, value_name = "KEEP")]
        states: Option<usize>,
        #[command(flatten)]
        apply_flags: ApplyFlags,
    },
    /// Copy packages, with what they need, into a folder that is then a source; all, if none is named
    #[command(
        after_help = "Examples:\n  pawl mirror /media/stick/haiku vim git\n  pawl mirror floppy.img dosmid"
    )]
    Mirror {
        #[arg(value_name = "DIR|IMAGE", value_hint = ValueHint::AnyPath)]
        dir: String,
        #[arg(value_name = "NAME[=VERSION]")]
        names: Vec<String>,
        #[command(flatten)]
        copy_flags: CopyFlags,
    },
    /// Make a package of a folder
    #[command(
        after_help = "Examples:\n  pawl pack hello\n  SOURCE_DATE_EPOCH=1700000000 pawl pack hello --output repo/"
    )]
    Pack {
        #[arg(value_hint = ValueHint::DirPath)]
        dir: String,
        /// The package's file, or a folder for it; on KittenOS, a repository to put it in
        #[arg(long, short, value_name = "FILE", value_hint = ValueHint::AnyPath)]
        output: Option<String>,
        /// How to compress it, where that is not zlib (Haiku)
        #[arg(long, value_parser = ["zlib", "zstd", "none"])]
        compression: Option<String>,
    },
    /// Check a package's folder, a package or a repository against its specification
    Lint {
        #[arg(value_name = "DIR|FILE", value_hint = ValueHint::AnyPath)]
        path: String,
    },
    /// Write the index of a folder of packages, so that any web server can serve it
    Index {
        #[arg(value_hint = ValueHint::DirPath)]
        dir: String,
    },
    /// Fetch a recipe's sources, and write its checksums (KISS)
    Checksum {
        #[arg(default_value = ".", value_hint = ValueHint::DirPath)]
        dir: String,
    },
    /// Make a disk image
    #[command(subcommand)]
    Image(ImageCommand),
    /// Add, list or remove the config's targets
    #[command(subcommand)]
    Target(TargetCommand),
    /// Add, list or remove a target's sources
    #[command(subcommand)]
    Source(SourceCommand),
    /// List the alternatives, or put one in place (KISS)
    #[command(after_help = "Example:\n  pawl alternatives gnugrep /usr/bin/grep")]
    Alternatives {
        #[arg(requires = "path")]
        name: Option<String>,
        path: Option<String>,
        #[command(flatten)]
        apply_flags: ApplyFlags,
    },
    /// Print a shell's completions
    #[command(
        after_help = "Example:\n  pawl completions fish > ~/.config/fish/completions/pawl.fish"
    )]
    Completions { shell: clap_complete::Shell },
    /// Print the man page
    Man,
    #[command(name = ELEVATED_COMMAND, hide = true)]
    Elevated { order: PathBuf },
}

#[derive(Subcommand)]
pub enum DiskCommand {
    /// List the disks that pawl remembers
    List,
    /// Say that the target is the disk that it resembles, or the one named, and give it that one's holds and history
    Same { id: Option<String> },
    /// Say that the target is not the disk that it resembles
    New,
}

#[derive(Subcommand)]
pub enum ImageCommand {
    /// Make a blank FAT floppy or partitioned disk; a name that ends in .vhd gets a VHD file
    #[command(
        after_help = "Examples:\n  pawl image new a.img --size 1440K\n  pawl image new c.vhd --size 500M"
    )]
    New {
        #[arg(value_hint = ValueHint::FilePath)]
        file: String,
        /// 360K, 720K, 1200K, 1440K or 2880K for a floppy; 4M to 31G for a disk
        #[arg(long)]
        size: String,
    },
}

#[derive(Subcommand)]
pub enum TargetCommand {
    /// Remember a folder or an image under a name; --source gives its sources
    #[command(
        after_help = "Examples:\n  pawl target add dos ~/dosbox/c --usual\n  pawl target add neo ./disk --system claw --source ./repo"
    )]
    Add {
        /// Its name; with no DIR and no --root, its folder, which then gives the name
        name: String,
        #[arg(value_hint = ValueHint::AnyPath)]
        dir: Option<String>,
        /// Also add the system's usual sources
        #[arg(long)]
        usual: bool,
    },
    /// List the targets, each with its system
    List,
    /// Forget a target; its files stay
    Remove { name: String },
}

#[derive(Subcommand)]
pub enum SourceCommand {
    /// Add a folder or an address to the target
    Add {
        #[arg(value_name = "PATH|URL", required_unless_present = "usual")]
        locations: Vec<String>,
        /// Add the system's usual sources
        #[arg(long)]
        usual: bool,
    },
    /// List the target's sources
    List,
    /// Remove a source, by its location or its number in the list
    Remove {
        #[arg(value_name = "PATH|URL|NUMBER")]
        source: String,
    },
}

/// Returns the clap command with `--source` added to every subcommand.
///
/// `--source` cannot be a global option: clap would let the values after the subcommand replace
/// those before it, and pawl needs both. [`parse`] joins them.
pub fn clap_command() -> clap::Command {
    fn add_source_to_subcommands(command: clap::Command, source: &clap::Arg) -> clap::Command {
        command
            .mut_subcommands(|inner| add_source_to_subcommands(inner.arg(source.clone()), source))
    }
    let command = <Arguments as clap::CommandFactory>::command();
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
