//! Reads and writes Lua literals as data, for `local.lua` and a draft's definitions. No Lua code is
//! ever run.

use crate::base::{Error, Result, limits};

/// The end-of-file mark that some DOS editors append.
const CTRL_Z: u8 = 0x1a;
/// The character that `\a` stands for. Those of `\b \t \n \v \f \r` follow it, in that order.
const BELL: u8 = 7;

/// A Lua literal.
#[derive(Debug, Clone, PartialEq)]
pub enum LuaValue {
    /// A number, `true`, `false` or `nil`, as it was written.
    Scalar(String),
    /// A string, which in Lua may hold any bytes.
    Text(Vec<u8>),
    /// A table's items in order, each with its key, or with `None` if it is positional.
    Table(Vec<(Option<LuaValue>, LuaValue)>),
}

struct LuaParser<'a> {
    source: &'a [u8],
    offset: usize,
    /// The number of values parsed so far, which is limited to bound memory use.
    value_count: usize,
}

/// Parses `return VALUE`. Returns `None` if the source does not start with `return`.
pub fn parse(source: &[u8]) -> Result<Option<LuaValue>> {
    let mut parser = LuaParser { source, offset: 0, value_count: 0 };
    if parser.skip_whitespace_and_comments().is_err() || parser.read_word() != "return" {
        return Ok(None);
    }
    let result = parser.parse_value(0).and_then(|value| {
        parser.consume_if(b';')?;
        parser.skip_whitespace_and_comments()?;
        if parser.remaining().is_empty() {
            Ok(value)
        } else {
            Err(Error::invalid("unexpected text after the returned value"))
        }
    });
    let line = memchr::memchr_iter(b'\n', &source[..parser.offset.min(source.len())]).count() + 1;
    result.map(Some).map_err(|error| error.context(format_args!("line {line}")))
}

impl<'a> LuaParser<'a> {
    fn remaining(&self) -> &'a [u8] {
        self.source.get(self.offset..).unwrap_or_default()
    }

    fn next_byte(&mut self) -> Option<u8> {
        self.remaining().first().copied().inspect(|_| self.offset += 1)
    }

    /// Consumes up to `max_length` bytes that match `predicate`. Returns them as text, or an empty
    /// string if they are not UTF-8.
    fn take_while(&mut self, max_length: usize, predicate: impl Fn(u8) -> bool) -> &'a str {
        let rest = self.remaining();
        let length = rest.iter().take(max_length).take_while(|&&byte| predicate(byte)).count();
        self.offset += length;
        str::from_utf8(&rest[..length]).unwrap_or_default()
    }

    /// Consumes a name, a keyword or an unsigned number, which may be empty.
    fn read_word(&mut self) -> &'a str {
        self.take_while(usize::MAX, |byte| {
            byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'.'
        })
    }

    fn skip_whitespace_and_comments(&mut self) -> Result<()> {
        loop {
            self.take_while(usize::MAX, |byte| byte.is_ascii_whitespace() || byte == CTRL_Z);
            if !self.remaining().starts_with(b"--") {
                return Ok(());
            }
            self.offset += 2;
            if self.parse_long_string()?.is_none() {
                self.take_while(usize::MAX, |byte| byte != b'\n' && byte != b'\r');
            }
        }
    }

    /// Skips whitespace and comments, then consumes `byte` if it is next. Returns whether it was.
    fn consume_if(&mut self, byte: u8) -> Result<bool> {
        self.skip_whitespace_and_comments()?;
        let found = self.remaining().first() == Some(&byte);
        self.offset += usize::from(found);
        Ok(found)
    }

    fn expect_byte(&mut self, byte: u8) -> Result<()> {
        if self.consume_if(byte)? {
            Ok(())
        } else {
            Err(Error::invalid(format!("expected `{}`", char::from(byte))))
        }
    }

    /// Parses `[[text]]` or `[==[text]==]`. Returns `None`, consuming nothing, if neither starts
    /// here.
    fn parse_long_string(&mut self) -> Result<Option<Vec<u8>>> {
        let Some(rest) = self.remaining().strip_prefix(b"[") else { return Ok(None) };
        let level = rest.iter().take_while(|&&byte| byte == b'=').count();
        let Some(body) = rest[level..].strip_prefix(b"[") else { return Ok(None) };
        let close = [b"]", &rest[..level], b"]"].concat();
        let end = memchr::memmem::find(body, &close)
            .ok_or_else(|| Error::invalid("unterminated long string"))?;
        self.offset += 2 * close.len() + end;
        let text: Vec<_> = body[..end].iter().copied().filter(|&byte| byte != b'\r').collect();
        Ok(Some(text.strip_prefix(b"\n").unwrap_or(&text).to_vec()))
    }

    fn parse_value(&mut self, depth: usize) -> Result<LuaValue> {
        self.value_count += 1;
        if depth > limits::MAX_DEPTH {
            return Err(limits::too_many("nested tables", limits::MAX_DEPTH));
        }
        if self.value_count > limits::MAX_ENTRIES {
            return Err(limits::too_many("values", limits::MAX_ENTRIES));
        }
        if self.consume_if(b'{')? {
            return self.parse_table(depth);
        }
        for quote in [b'"', b'\''] {
            if self.consume_if(quote)? {
                return self.parse_quoted_string(quote);
            }
        }
        if let Some(text) = self.parse_long_string()? {
            return Ok(LuaValue::Text(text));
        }
        let sign = if self.consume_if(b'-')? { "-" } else { "" };
        match self.read_word() {
            word if matches!(word, "true" | "false" | "nil")
                || word.starts_with(|c: char| c.is_ascii_digit()) =>
            {
                Ok(LuaValue::Scalar(format!("{sign}{word}")))
            }
            _ => Err(Error::invalid(
                "expected a string, a number or a table; pawl does not run Lua code",
            )),
        }
    }

    /// Parses the rest of a table, after its `{`.
    fn parse_table(&mut self, depth: usize) -> Result<LuaValue> {
        let mut items = Vec::new();
        while !self.consume_if(b'}')? {
            let start = self.offset;
            // `[` starts a key, unless it starts a long string.
            let key = if matches!(self.remaining(), [b'[', next, ..] if !matches!(next, b'[' | b'='))
            {
                self.offset += 1;
                let key = self.parse_value(depth + 1)?;
                self.expect_byte(b']').and_then(|()| self.expect_byte(b'='))?;
                Some(key)
            } else {
                let word = self.read_word();
                (!word.is_empty() && self.consume_if(b'=')?).then(|| LuaValue::Text(word.into()))
            };
            if key.is_none() {
                // The item is positional, so any word that was read is part of its value.
                self.offset = start;
            }
            items.push((key, self.parse_value(depth + 1)?));
            if !self.consume_if(b',')? && !self.consume_if(b';')? {
                self.expect_byte(b'}')?;
                break;
            }
        }
        Ok(LuaValue::Table(items))
    }

    /// Parses the rest of a string, after its opening `quote`.
    fn parse_quoted_string(&mut self, quote: u8) -> Result<LuaValue> {
        let mut text = Vec::new();
        loop {
            match self.next_byte() {
                None | Some(b'\n') => return Err(Error::invalid("unterminated string")),
                Some(byte) if byte == quote => return Ok(LuaValue::Text(text)),
                Some(b'\\') => self
                    .parse_escape(&mut text)
                    .ok_or_else(|| Error::invalid("invalid escape in a string"))?,
                Some(byte) => text.push(byte),
            }
        }
    }

    /// Parses the escape after a backslash, and appends its bytes. Returns `None` if it is invalid.
    fn parse_escape(&mut self, text: &mut Vec<u8>) -> Option<()> {
        let digits = self.take_while(3, |byte| byte.is_ascii_digit());
        if !digits.is_empty() {
            text.push(digits.parse().ok()?);
            return Some(());
        }
        match self.next_byte()? {
            b'x' => text.push(
                u8::from_str_radix(self.take_while(2, |byte| byte.is_ascii_hexdigit()), 16).ok()?,
            ),
            b'z' => _ = self.take_while(usize::MAX, |byte| byte.is_ascii_whitespace()),
            b'u' => {
                self.next_byte().filter(|&byte| byte == b'{')?;
                let code =
                    u32::from_str_radix(self.take_while(6, |byte| byte.is_ascii_hexdigit()), 16)
                        .ok()?;
                self.next_byte().filter(|&byte| byte == b'}')?;
                text.extend(char::from_u32(code)?.to_string().bytes());
            }
            b'\r' => {
                self.take_while(1, |byte| byte == b'\n');
                text.push(b'\n');
            }
            literal @ (b'\n' | b'\\' | b'"' | b'\'') => text.push(literal),
            letter => text.push(BELL + b"abtnvfr".iter().position(|&known| known == letter)? as u8),
        }
        Some(())
    }
}

/// Returns `return VALUE`, laid out as KittenOS's own serialiser does it.
pub fn serialise(value: &LuaValue) -> Vec<u8> {
    let mut out = b"return ".to_vec();
    write_value(value, &mut out);
    out
}

fn write_value(value: &LuaValue, out: &mut Vec<u8>) {
    match value {
        LuaValue::Scalar(word) => out.extend(word.bytes()),
        LuaValue::Text(text) => {
            out.push(b'"');
            for (index, &byte) in text.iter().enumerate() {
                // A decimal escape is padded to three digits if a digit follows it.
                let before_digit = text.get(index + 1).is_some_and(u8::is_ascii_digit);
                match byte {
                    b'"' | b'\\' | b'\n' => out.extend([b'\\', byte]),
                    0..0x20 | 0x7f if before_digit => out.extend(format!("\\{byte:03}").bytes()),
                    0..0x20 | 0x7f => out.extend(format!("\\{byte}").bytes()),
                    _ => out.push(byte),
                }
            }
            out.push(b'"');
        }
        LuaValue::Table(items) => {
            out.extend(b"{\n");
            for (key, value) in items {
                if let Some(key) = key {
                    out.push(b'[');
                    write_value(key, out);
                    out.extend(b"]=");
                }
                write_value(value, out);
                out.extend(b",\n");
            }
            out.push(b'}');
        }
    }
}
