package stepwell

import (
	"fmt"

	log "stepwell/wit/stepwell_plugin_log"
)

// Debug adds a line for the plugin's author to the invocation's trace.
func Debug(format string, args ...any) {
	log.Write(log.LevelDebug, valid(fmt.Sprintf(format, args...)))
}

// Info adds a line of normal progress.
func Info(format string, args ...any) { log.Write(log.LevelInfo, valid(fmt.Sprintf(format, args...))) }

// Warn adds a line that is also shown among the invocation's warnings.
func Warn(format string, args ...any) { log.Write(log.LevelWarn, valid(fmt.Sprintf(format, args...))) }

// Error adds a line, and does not fail the step.
func Error(format string, args ...any) {
	log.Write(log.LevelError, valid(fmt.Sprintf(format, args...)))
}
