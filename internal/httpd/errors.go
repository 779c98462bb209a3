package httpd

import (
	"context"
	"errors"
	"net/http"

	"cellcache/internal/api"
	"cellcache/internal/model"
)

type statusError struct {
	error
	status int
}

func (e statusError) Unwrap() error { return e.error }

// WithStatus chooses the status that err is answered with.
func WithStatus(status int, err error) error { return statusError{err, status} }

func statusOf(err error) int {
	var chosen statusError
	switch {
	case errors.As(err, &chosen):
		return chosen.status
	case errors.Is(err, model.ErrInvalid):
		return http.StatusBadRequest
	case errors.Is(err, model.ErrTooLarge):
		return http.StatusRequestEntityTooLarge
	case errors.Is(err, model.ErrBusy), errors.Is(err, context.Canceled):
		return http.StatusServiceUnavailable
	case errors.Is(err, context.DeadlineExceeded):
		return http.StatusGatewayTimeout
	}
	return http.StatusInternalServerError
}

func writeError(w http.ResponseWriter, err error) {
	if errors.Is(err, model.ErrBusy) {
		w.Header().Set("Retry-After", "1")
	}
	writeJSON(w, statusOf(err), api.Error{Error: err.Error()})
}
