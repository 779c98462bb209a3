package ir

import "cellcache/internal/wire"

// VS is the scheme of a validation server. Its reports are coded as those of TS,
// but name only what their addressees hold.
type VS struct{ TS }

// Name implements Scheme.
func (VS) Name() string { return "vs" }

// Code implements Scheme.
func (VS) Code() wire.SchemeCode { return 6 }
