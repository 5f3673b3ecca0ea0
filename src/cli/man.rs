//! Generates the man page from the clap declarations.

use std::io::{self, Write};

use super::{arguments, help};

/// Writes the man page, which has a subsection with the help of each command.
pub fn write_man_page(out: &mut dyn Write) -> io::Result<()> {
    let root_command = arguments::clap_command().disable_help_subcommand(true);
    let page = clap_mangen::Man::new(root_command.clone());
    let mut text = Vec::new();
    page.render_title(&mut text)?;
    page.render_name_section(&mut text)?;
    page.render_synopsis_section(&mut text)?;
    page.render_options_section(&mut text)?;
    writeln!(text, ".SH COMMANDS")?;
    for command in <arguments::Arguments as clap::CommandFactory>::command()
        .get_subcommands()
        .filter(|command| !command.is_hide_set())
    {
        let command_help = command
            .clone()
            .bin_name(format!("pawl {}", command.get_name()))
            .disable_help_flag(true)
            .disable_help_subcommand(true)
            .term_width(72)
            .render_help()
            .to_string();
        writeln!(text, ".SS {}\n.nf", command.get_name())?;
        if let Some(aliases) = help::format_aliases(command) {
            writeln!(text, "{aliases}")?;
        }
        command_help
            .lines()
            .try_for_each(|line| writeln!(text, "\\&{}", line.replace('\\', "\\e")))?;
        writeln!(text, ".fi")?;
    }
    writeln!(text, ".SH EXAMPLES\n.nf")?;
    let examples = root_command.get_after_help().map(ToString::to_string).unwrap_or_default();
    examples.lines().skip(1).try_for_each(|line| writeln!(text, "\\&{}", line.trim_start()))?;
    writeln!(text, ".fi")?;
    out.write_all(&text)
}
