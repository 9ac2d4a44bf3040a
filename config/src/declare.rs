//! The two macros with which `settings.rs` declares each setting once.

/// Declares a table of the file. Its struct, `SCHEMA`, `read` and `export` follow from the entries,
/// in their order.
///
/// - `pub key: Type = how(..);` is a key and a field. `how` is the method of `Table` that reads it.
///   Its arguments can use the keys above it, and the arguments of `read`.
/// - `fn key(..) -> Type = how(..);` is a key that can be read only once more is known. It becomes
///   a function for `read.rs` to call.
/// - `given key;` is a key that `given.rs` reads.
/// - `=> |this, port_names| value` after any gives what is exported. Without it a field is
///   exported as it is, and the others not at all.
/// - `derived { pub field: Type = value; }` are the fields that have no key of their own.
macro_rules! table {
    (
        $(#[$attribute:meta])*
        $visibility:vis struct $name:ident in $heading:literal,
        read($table:ident $(, $given:ident: $Given:ty)*) {$(
            $($(#[$doc:meta])* pub $key:ident: $Key:ty = $how:ident($($rule:expr),*))?
            $(fn $late:ident($($known:ident: $Known:ty),*) -> $Late:ty
                = $late_how:ident($($late_rule:expr),*))?
            $(given $text:ident)?
            $(=> $export:expr)?;
        )*}
        $(derived {$($(#[$field_doc:meta])* pub $field:ident: $Field:ty = $value:expr;)*})?
    ) => {
        $(#[$attribute])*
        $visibility struct $name {
            $($($(#[$doc])* pub $key: $Key,)?)*
            $($($(#[$field_doc])* pub $field: $Field,)*)?
        }

        impl $name {
            pub(crate) const SCHEMA: Schema = Schema {
                heading: $heading,
                keys: &[$($(stringify!($key))? $(stringify!($late))? $(stringify!($text))?),*],
            };

            pub(crate) fn read($table: &Table, $($given: $Given),*) -> Result<Self> {
                $($(let $key = $table.$how(stringify!($key), $($rule),*)?;)?)*
                Ok(Self { $($($field: $value,)*)? $($($key,)?)* })
            }

            $($(pub(crate) fn $late(
                $table: &Table,
                $($known: $Known),*
            ) -> Result<$Late> {
                $table.$late_how(stringify!($late), $($late_rule),*)
            })?)*

            pub(crate) fn export(&self, port_names: &[&str]) -> Value {
                let exports: &[fn(&Self, &[&str]) -> Value] =
                    &[$(table!(@export $($key)? $(=> $export)?)),*];
                let values = exports.iter().map(|export| export(self, port_names));
                Self::SCHEMA.keys.iter().copied().zip(values).collect()
            }
        }
    };
    (@export $($key:ident)? => $export:expr) => { $export };
    (@export $key:ident) => { |this, _| Clone::clone(&this.$key).into() };
    (@export) => { |_, _| Value::Null };
}

/// Declares an enum whose variants are words in the file.
macro_rules! words {
    (
        $(#[$attribute:meta])*
        pub enum $name:ident { $($(#[$mark:meta])* $variant:ident = $word:literal,)* }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name { $($(#[$mark])* $variant,)* }

        impl $name {
            pub const NAMES: &[(&str, Self)] = &[$(($word, Self::$variant)),*];

            pub fn name(self) -> &'static str {
                Self::NAMES[self as usize].0
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl From<$name> for Value {
            fn from(word: $name) -> Self {
                word.name().into()
            }
        }
    };
}

pub(crate) use {table, words};
