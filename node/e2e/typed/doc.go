// Package typed holds the scenarios for what people type, and for installations that come from STON.
package typed
