//! Lays out `pawl --help`, which lists the commands by task. clap has no headings for subcommands,
//! so the list is generated from its declarations and put into a help template.

use clap::Command;

struct Group {
    heading: &'static str,
    commands: &'static [&'static str],
}

const GROUPS: [Group; 7] = [
    Group { heading: "Get started", commands: &["browse", "demo"] },
    Group {
        heading: "Find and inspect packages",
        commands: &["search", "list", "show", "files", "cat", "owner", "why", "diff"],
    },
    Group {
        heading: "Install and remove packages",
        commands: &["install", "remove", "upgrade", "autoremove", "hold", "unhold", "alternatives"],
    },
    Group {
        heading: "Check and maintain a target",
        commands: &["check", "verify", "history", "undo", "clean"],
    },
    Group {
        heading: "Manage targets and sources",
        commands: &["target", "source", "refresh", "image", "disk"],
    },
    Group { heading: "Copy packages", commands: &["export", "import", "unpack", "mirror"] },
    Group { heading: "Publish packages", commands: &["pack", "lint", "index", "checksum"] },
];

/// The heading for every command that is in none of [`GROUPS`].
const OTHER_HEADING: &str = "Other commands";

/// Gives `root` a help template that lists its visible subcommands under headings.
pub fn group_commands(root: Command) -> Command {
    let mut template = "{about-with-newline}\n{usage-heading} {usage}\n\n".to_owned();
    for group in &GROUPS {
        let commands = group.commands.iter().filter_map(|name| root.find_subcommand(name));
        template += &format_section(&root, group.heading, commands);
    }
    let is_grouped =
        |command: &Command| GROUPS.iter().any(|group| group.commands.contains(&command.get_name()));
    let others = visible_commands(&root).filter(|command| !is_grouped(command));
    template += &format_section(&root, OTHER_HEADING, others);
    template += "Run `pawl help COMMAND` for a command's arguments and examples.\n\n";
    template += &format_heading(&root, "Options for every command");
    template += "{options}{after-help}";
    root.help_template(template)
}

/// Returns a note such as `[aliases: uninstall, rm]`, or `None` if the command has no alias.
pub fn format_aliases(command: &Command) -> Option<String> {
    let aliases: Vec<_> = command.get_visible_aliases().collect();
    match &aliases[..] {
        [] => None,
        [only] => Some(format!("[alias: {only}]")),
        _ => Some(format!("[aliases: {}]", aliases.join(", "))),
    }
}

fn visible_commands(root: &Command) -> impl Iterator<Item = &Command> {
    root.get_subcommands().filter(|command| !command.is_hide_set())
}

fn format_heading(root: &Command, heading: &str) -> String {
    let style = root.get_styles().get_header();
    format!("{style}{heading}:{style:#}\n")
}

fn format_section<'a>(
    root: &Command,
    heading: &str,
    commands: impl Iterator<Item = &'a Command>,
) -> String {
    let width = visible_commands(root).map(|command| command.get_name().len()).max().unwrap_or(0);
    let style = root.get_styles().get_literal();
    let mut section = format_heading(root, heading);
    for command in commands {
        let name = command.get_name();
        let about = command.get_about().map(ToString::to_string).unwrap_or_default();
        let aliases = format_aliases(command).map(|note| format!(" {note}")).unwrap_or_default();
        section += &format!("  {style}{name:width$}{style:#}  {about}{aliases}\n");
    }
    section + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::arguments::clap_command;

    #[test]
    fn the_help_lists_every_command_once_within_80_columns() {
        let mut root = clap_command().disable_help_subcommand(true);
        let help = root.render_help().to_string();
        let (list, _) = help.split_once("Run `pawl help").unwrap();
        for command in visible_commands(&root) {
            let prefix = format!("  {} ", command.get_name());
            let lines: Vec<_> = list.lines().filter(|line| line.starts_with(&prefix)).collect();
            assert_eq!(lines.len(), 1, "{prefix}");
            assert!(lines[0].len() <= 80, "{}", lines[0]);
        }
    }

    #[test]
    fn the_groups_name_only_commands_that_exist() {
        let root = clap_command();
        for name in GROUPS.iter().flat_map(|group| group.commands) {
            assert!(visible_commands(&root).any(|command| command.get_name() == *name), "{name}");
        }
    }

    #[test]
    fn every_command_and_argument_is_described() {
        fn assert_described(command: &Command) {
            let name = command.get_name();
            assert!(command.get_about().is_some(), "{name}");
            for argument in command.get_arguments() {
                assert!(argument.get_help().is_some(), "{name}: {}", argument.get_id());
            }
            visible_commands(command).for_each(assert_described);
        }
        assert_described(&clap_command());
    }
}
