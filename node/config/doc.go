// Package config reads a node's settings from a file, the environment and
// flags into each package's own option struct, and finds every error in them.
//
// Each source is first read against the schema into a layer of typed values
// that remember where they were written. The layers are laid over one another,
// and a vhost's over its preset, which is a layer read from presets/. Viper then
// fills the structs, which are checked last as a whole.
//
// # Struct tags
//
// The schema is drawn from the option structs. A field's mapstructure tag names
// the setting, and its type says how it is parsed: an int64 is a size, an int a
// count. Other tags say the rest, so a struct means the same under any key.
//
//	setting:"secret"     the value is never shown; on a section, holds for all in it
//	setting:"restart"    a reload does not apply it; on a section, holds for all in it
//	setting:"reload"     a reload does apply it, though its section says restart
//	setting:"path"       a file to read, relative to the configuration file
//	setting:"noinherit"  a key or section at the top of a vhost that defaults cannot give
//	oneof:"a,b"          the keywords that a string may be
//	unit:"1d"            what a bare 1 means in a duration or a size; else a second, or a byte
//	unit:"%"             a count that may end in a percent sign
//	rules:"access"       a list of rule lines in that syntax, with a NAME_file setting beside it
//
// Options of the setting tag are joined with commas. An unknown option, unit or
// syntax panics at start, and so in every test.
package config
